// Counts what the start of a file holds, to tell whether the file is input.
import { Path } from '../fields/paths.js';
import type { RecordSink } from '../json/framer.js';
import type { JsonRecord } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import { type Fault, NOT_AN_OBJECT } from '../reject.js';
import { describeKeys } from './drift.js';
import { findList, openEnvelope, openNamedList } from './envelopes.js';
import type { TypedReader } from './typed-reader.js';

/** This many records outweigh any amount of other text. */
const PLENTY = 10;
/** A manifest with no more entries than this is read like any other JSON. */
const FEW_ENTRIES = 3;
/** The end of a JSON string that is the name of a data file. */
export const NAMES_A_DATA_FILE = /\.(jsonl?|ndjson|csv|parquet|avro|gz|zst|bz2|zip|tar)"/;

export class SampleCounts implements RecordSink {
  #ours = 0;
  #others = 0;
  /** Of the others, those that are records of the other kind, and the distinct data files that they describe. */
  #ofOtherKind = 0;
  readonly #namedFiles = new Set<string>();
  #textLines = 0;
  readonly #keys = new Set<string>();
  readonly #namedList: Path | undefined;
  #listKeys: string[] | undefined;

  constructor(
    private readonly typed: TypedReader,
    private readonly otherKind: TypedReader,
    readonly recordsAt: string,
  ) {
    this.#namedList = recordsAt === '' ? undefined : new Path(recordsAt);
  }

  get hasObjects(): boolean {
    return this.#ours + this.#others > 0;
  }

  /** Whether its objects are known to be something else, which no `--field` could turn into our records. */
  get isOtherJson(): boolean {
    const isManifest = this.#others > FEW_ENTRIES && this.#namedFiles.size === this.#others;
    return this.#ours === 0 && (isManifest || this.#ofOtherKind * 2 > this.#others);
  }

  /** Whether it has more of our records than the example in a README, or the few examples in one that is Markdown. */
  holdsInput(isMarkdown: boolean): boolean {
    const mostExamples = isMarkdown ? PLENTY - 1 : 1;
    return this.#ours > mostExamples || (this.#ours > 0 && this.#ours >= this.#textLines);
  }

  /** Why the file is not read, if it is not. */
  get causeToSkip(): string {
    const plural = `${this.typed.traits.nouns.record}s`;
    if (this.#ours > 0) return `it is mostly other text, so the ${plural} in it are taken for examples`;
    if (this.#others === 0) return `it holds no ${plural} in JSON`;
    const advice = this.#listKeys ? `; ${adviseOnList(this.#listKeys)}` : '';
    return `its objects are not ${plural}; their keys are ${describeKeys(this.#keys)}${advice}`;
  }

  record(record: JsonRecord): void {
    if (this.#ours >= PLENTY) return;
    const { fields, anchors, signs } = this.typed;
    fields.load(record);
    const mayBeEnvelope = fields.countPresent(anchors) === 0;
    const opened = openNamedList(record, this.#namedList) ?? (mayBeEnvelope ? openEnvelope(record) : undefined);
    if (opened) {
      for (const inner of opened.flatMap(({ contents }) => contents)) if ('value' in inner) this.record(inner);
    } else if (fields.countPresent(signs) >= 2) this.#ours++;
    else this.#countOther(record);
  }

  /** A broken record says nothing against a file, as a line of other text does. */
  reject(fault: Fault): void {
    if (fault === NOT_AN_OBJECT) this.#textLines++;
  }

  #countOther(record: JsonRecord): void {
    const { value } = record;
    this.#others++;
    for (const key in value) this.#keys.add(key);
    if (!record.isListed) this.#listKeys ??= findList(value);
    const { fields, signs } = this.otherKind;
    fields.load(record);
    if (fields.countPresent(signs) >= 2) this.#ofOtherKind++;
    const mayBeOurs = this.typed.fields.countPresent(this.typed.anchors) > 0;
    const file = JSON.stringify(value)
      .split('"')
      .find((text) => NAMES_A_DATA_FILE.test(`${text}"`));
    if (!mayBeOurs && file !== undefined) this.#namedFiles.add(file);
  }
}
