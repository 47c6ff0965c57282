import { gzipSync } from 'node:zlib';
import { sumOf } from '../../collections.js';
import type { Batch } from '../../columns/batch.js';
import { encodeBatch } from '../../columns/codec.js';
import { lowerBound, sortedBy } from '../../columns/order.js';
import { TextVector } from '../../columns/vector.js';
import type { Extent, IndexRef } from '../commits/commit.js';
import { FORMAT } from '../commits/own-files.js';
import { checksumOf, uniqueName } from '../../identity.js';
import type { Store } from '../../store/store.js';
import { DAY_MS } from '../../tables/calendar.js';
import { TIME_COLUMN } from '../../tables/table.js';
import type { RowContext } from '../row-context.js';
import { areaFolder, ROWS, SPILLS } from './extents.js';
import type { Stream } from './streams.js';

const HEADER = Buffer.from(`sparkify spill, format ${FORMAT}\n`);
const ROWS_PER_SAMPLE = 1024;
/** Text of this length costs a reducer about as much memory as a usual row. */
const CHARS_PER_ROW = 100;

/** One batch of rows in a row file or a spill. They are sorted by their stream's key, which runs from `min` to `max`. */
export interface Section extends Extent {
  /** The name of its stream. */
  stream: string;
  rows: number;
  /** Its rows, or more where their text is unusually long. */
  weight: number;
  min: number;
  max: number;
  /** Keys at even steps through the rows, from which partitions are planned. */
  samples: number[];
}

/** Gathers sections into one object, which ends with their index. */
export class SectionWriter {
  bytes = HEADER.length;
  readonly #key: string;
  readonly #parts: Buffer[] = [HEADER];
  readonly #sections: Section[] = [];

  constructor(folder: string, ending: 'rows' | 'spill') {
    this.#key = `${folder}/${uniqueName()}.${ending}`;
  }

  /** Sorts the rows, and cuts them into sections. One by time never spans two days, and so never two months. */
  add(stream: Stream, batch: Batch, mostRows = Infinity): Section[] {
    const { name, keyColumn } = stream;
    const sectionRows = Math.min(mostRows, stream.sectionRows);
    const unsorted = batch.numbers(keyColumn);
    const rows = sortedBy(unsorted);
    const keys = new Float64Array(rows.length);
    for (let index = 0; index < rows.length; index++) keys[index] = unsorted[rows[index]!]!;
    const added: Section[] = [];
    let start = 0;
    while (start < rows.length) {
      const midnight = (Math.floor(keys[start]! / DAY_MS) + 1) * DAY_MS;
      const end = Math.min(start + sectionRows, keyColumn === TIME_COLUMN ? lowerBound(keys, midnight) : rows.length);
      added.push(this.#addSection(name, batch.take(rows.subarray(start, end)), keys.subarray(start, end)));
      start = end;
    }
    return added;
  }

  /** Resolves to the file, or to none when it has no rows. */
  async writeTo(lake: Store): Promise<IndexRef[]> {
    if (this.#sections.length === 0) return [];
    // The index leaves the key out, as it is the file's own.
    const json = JSON.stringify(this.#sections.map((section) => ({ ...section, key: undefined })));
    const index = this.#append(gzipSync(json, { level: 1 }));
    await lake.putFresh(this.#key, Buffer.concat(this.#parts));
    return [index];
  }

  #addSection(stream: string, batch: Batch, keys: Float64Array): Section {
    const rows = batch.length;
    const chars = sumOf(batch.vectors, (vector) =>
      vector instanceof TextVector ? sumOf(vector.dictionary, (text) => text?.length ?? 0) : 0,
    );
    const weight = Math.max(rows, Math.ceil(chars / CHARS_PER_ROW));
    const steps = Math.min(rows, Math.ceil(weight / ROWS_PER_SAMPLE));
    const samples = Array.from({ length: steps }, (_, step) => keys[Math.floor(((step + 0.5) * rows) / steps)]!);
    const extent = this.#append(encodeBatch(batch));
    const section: Section = { ...extent, stream, rows, weight, min: keys[0]!, max: keys[rows - 1]!, samples };
    this.#sections.push(section);
    return section;
  }

  #append(bytes: Buffer): Extent {
    const extent = { key: this.#key, offset: this.bytes, bytes: bytes.length, checksum: checksumOf(bytes) };
    this.#parts.push(bytes);
    this.bytes += bytes.length;
    return extent;
  }
}

export const newSpill = ({ staging }: Pick<RowContext, 'staging'>): SectionWriter =>
  new SectionWriter(areaFolder(SPILLS, staging.number), 'spill');

export const newRowFile = ({ staging }: Pick<RowContext, 'staging'>): SectionWriter =>
  new SectionWriter(areaFolder(ROWS, staging.number), 'rows');
