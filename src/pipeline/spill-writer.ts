import type { Batch } from '../columns/batch.js';
import { encodeBatch } from '../columns/codec.js';
import { TextVector } from '../columns/vector.js';
import { sumOf } from '../counts.js';
import { checksumOf } from '../identity.js';
import { FORMAT } from '../lake/own-files.js';
import type { Store } from '../store/store.js';
import type { Section, Spill } from './work.js';

const HEADER = Buffer.from(`sparkify spill, format ${FORMAT}\n`);
const ROWS_PER_SAMPLE = 1024;
/** Text of this length costs a reducer about as much memory as a usual row. */
const CHARS_PER_ROW = 100;

/** Gathers sections into one object. */
export class SpillWriter {
  readonly #parts: Buffer[] = [HEADER];
  readonly #sections: Section[] = [];
  #bytes = HEADER.length;

  /** @param keys The key of each row, in ascending order. */
  add(stream: Section['stream'], batch: Batch, keys: Float64Array): void {
    const encoded = encodeBatch(batch);
    const rows = batch.length;
    const chars = sumOf(batch.vectors, (vector) =>
      vector instanceof TextVector ? sumOf(vector.dictionary, (text) => text?.length ?? 0) : 0,
    );
    const weight = Math.max(rows, Math.ceil(chars / CHARS_PER_ROW));
    const steps = Math.min(rows, Math.ceil(weight / ROWS_PER_SAMPLE));
    this.#sections.push({
      stream,
      rows,
      weight,
      min: keys[0]!,
      max: keys[rows - 1]!,
      samples: Array.from({ length: steps }, (_, step) => keys[Math.floor(((step + 0.5) * rows) / steps)]!),
      offset: this.#bytes,
      bytes: encoded.length,
      checksum: checksumOf(encoded),
    });
    this.#parts.push(encoded);
    this.#bytes += encoded.length;
  }

  async writeTo(lake: Store, key: string): Promise<Spill> {
    await lake.putFresh(key, Buffer.concat(this.#parts));
    return { key, bytes: this.#bytes, sections: this.#sections };
  }
}
