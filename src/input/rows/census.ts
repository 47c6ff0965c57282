import type { RecordSink } from '../json/framer.js';
import type { JsonRecord } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import type { TypedReader } from '../records.js';
import { openEnvelope, openNamedList } from './envelopes.js';
import { KeyList } from './keys.js';
import { findList } from './paths.js';

/** This many records outweigh any amount of other text. Fewer may be an example in a README. */
const PLENTY = 10;

/** Counts what a sample of a file holds, to tell whether the file is input. */
export class Census implements RecordSink {
  #ours = 0;
  #others = 0;
  #unusable = 0;
  readonly #keys = new KeyList();
  #listKeys: string[] | undefined;

  constructor(
    private readonly typed: TypedReader,
    readonly recordsAt: string,
  ) {}

  get isConvincing(): boolean {
    return this.#ours >= Math.min(PLENTY, Math.max(1, this.#unusable));
  }

  /** What speaks against the file. */
  get doubt(): string {
    const plural = `${this.typed.traits.nouns.record}s`;
    if (this.#ours > 0) return `it holds more other text than ${plural}; name it .json to have it read`;
    if (this.#others === 0) return `it holds no ${plural} in JSON`;
    const advice = this.#listKeys ? `; ${adviseOnList(this.#listKeys)}` : '';
    return `its objects are not ${plural}; their keys are ${this.#keys.describe()}${advice}`;
  }

  record(record: JsonRecord): void {
    if (this.#ours >= PLENTY) return;
    const { fields, anchors, signs } = this.typed;
    fields.load(record);
    const mayBeEnvelope = fields.countPresent(anchors) === 0;
    const opened = openNamedList(record, this.recordsAt) ?? (mayBeEnvelope ? openEnvelope(record) : undefined);
    if (opened) {
      for (const inner of opened.contents) if ('value' in inner) this.record(inner);
    } else if (fields.countPresent(signs) >= 2) this.#ours++;
    else {
      this.#others++;
      this.#keys.add(Object.keys(record.value));
      if (!record.isListed) this.#listKeys ??= findList(record.value);
    }
  }

  reject(): void {
    this.#unusable++;
  }
}
