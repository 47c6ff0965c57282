import { addCounts } from '../collections/counts.js';
import { Batch, rowRange } from '../columns/batch.js';
import { NumberVector } from '../columns/vector.js';
import type { IndexRef } from '../commits/commit.js';
import { type Builder, buildersOf } from '../tables/builders.js';
import { DAY_MS } from '../tables/calendar.js';
import { mainTableOf, recordColumnsOf } from '../tables/schema.js';
import { type Column, type InputKind, isKeyed, TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';
import { areaFolder, ROWS } from './files/extents.js';
import { findGarbled } from './files/garbled.js';
import { SectionWriter } from './files/section-writer.js';
import { REJECTS, storedColumns, streamOf, withKeysOf } from './files/streams.js';
import type { RowContext } from './row-context.js';
import { type FileEntry, tally } from './segment.js';

/** A row file is written when any of these is reached, which bounds a mapper's memory whatever its input. */
export const FULL_ROW_FILE = { rows: 250_000, chars: 8_000_000, rejects: 10_000 };

export interface Reject {
  /** The file's full name, with the entry's for a file in an archive. */
  name: string;
  line: number;
  reason: string;
  detail: string;
  /** The detail without any value from the record. */
  summary: string;
  text: string;
}

/** Rows `start` up to `end` of the records in memory, which all come from one file. */
interface FileRun {
  file: number;
  start: number;
  end: number;
}

/** Stores the typed records of some files, one file after another, and keeps an entry for each. */
export class SegmentWriter {
  readonly files: FileEntry[] = [];
  readonly rowFiles: IndexRef[] = [];
  /** The columns of each record. */
  readonly columns: readonly Column[];
  #records: Batch;
  #rejects = Batch.empty(storedColumns(REJECTS));
  /** Where each file starts in `#records`. */
  #starts: Omit<FileRun, 'end'>[] = [];

  constructor(
    private readonly context: RowContext,
    private readonly kind: InputKind,
  ) {
    this.columns = recordColumnsOf(context.schema, kind);
    this.#records = Batch.empty(this.columns);
  }

  /** What follows belongs to this file. */
  open({ name, size, version }: Pick<FileEntry, 'name' | 'size' | 'version'>): FileEntry {
    const entry: FileEntry = {
      name,
      size,
      version,
      state: 'present',
      changedIn: this.context.staging.number,
      counts: {},
    };
    this.#starts.push({ file: this.files.length, start: this.#records.length });
    this.files.push(entry);
    return entry;
  }

  push(record: readonly Value[]): void {
    this.#records.push(record);
  }

  reject({ name, line, reason, detail, summary, text }: Reject): void {
    const entry = this.files.at(-1)!;
    tally(entry, 'rejected', 1);
    entry.rejectsByReason = addCounts(entry.rejectsByReason ?? {}, { [reason]: 1 });
    this.#rejects.push([line, name, reason, detail, summary, text, this.files.length - 1]);
  }

  flushIfFull(): Promise<void> | undefined {
    const { length, chars } = this.#records;
    const isFull =
      length >= FULL_ROW_FILE.rows || chars >= FULL_ROW_FILE.chars || this.#rejects.length >= FULL_ROW_FILE.rejects;
    return isFull ? this.flush() : undefined;
  }

  /** Writes the records in memory to a row file, in the stream of each builder. */
  async flush(): Promise<void> {
    const rowFile = new SectionWriter(areaFolder(ROWS, this.context.staging.number));
    const runs = this.#starts.map((run, index) => ({
      ...run,
      end: this.#starts[index + 1]?.start ?? this.#records.length,
    }));
    const records = withFileColumn(this.#records, runs);
    this.#countRows(records, runs);
    for (const builder of buildersOf(this.context.schema)) {
      if (builder.input === this.kind) rowFile.add(streamOf(builder), rowsFor(builder, records, runs));
    }
    rowFile.add(REJECTS, this.#rejects);
    this.#records = Batch.empty(this.columns);
    this.#rejects = Batch.empty(storedColumns(REJECTS));
    this.#starts = [{ file: this.files.length - 1, start: 0 }];
    this.rowFiles.push(...(await rowFile.writeTo(this.context.lake)));
  }

  #countRows(records: Batch, runs: readonly FileRun[]): void {
    const isGarbled = findGarbled(records);
    const times = this.kind === 'logs' ? records.numbers(TIME_COLUMN) : undefined;
    const mainTable = mainTableOf(this.context.schema, this.kind);
    // A record without that table's key is an artist that was imported alone.
    const keys = isKeyed(mainTable) ? records.vector(mainTable.key) : undefined;
    for (const { file, start, end } of runs) {
      const entry = this.files[file]!;
      let garbled = 0;
      let rows = 0;
      for (let row = start; row < end; row++) {
        garbled += isGarbled[row]!;
        if (keys?.get(row) !== null) rows++;
      }
      tally(entry, 'rows', rows);
      tally(entry, 'garbled', garbled);
      if (times && rows > 0) entry.days = withDaysOf(times.subarray(start, end), entry.days);
    }
  }
}

function withFileColumn(records: Batch, runs: readonly FileRun[]): Batch {
  const files = new Float64Array(records.length);
  for (const { file, start, end } of runs) files.fill(file, start, end);
  return records.with({ file: new NumberVector(files) });
}

function withDaysOf(times: Float64Array, known: readonly number[] = []): number[] {
  const days = new Set(known);
  let last = NaN;
  for (let row = 0; row < times.length; row++) {
    const day = Math.floor(times[row]! / DAY_MS);
    if (day !== last) days.add(day);
    last = day;
  }
  return [...days];
}

/** The rows that a builder's stream takes of some records. */
function rowsFor(builder: Builder, records: Batch, runs: readonly FileRun[]): Batch {
  const stream = streamOf(builder);
  const rows = withKeysOf(stream, records).as(storedColumns(stream));
  if (builder.kind === 'byTime') return rows;
  const [{ key, build }] = builder.tables;
  const [first] = build.prefer;
  if (first?.column === TIME_COLUMN && first.descending) {
    // For each file, so that a key still has a record when the file of its latest one is withdrawn.
    return rows.take(Uint32Array.from(runs.flatMap((run) => latestOfEachKey(records, key, run))));
  }
  const keys = records.vector(key);
  const withKey = rowRange(0, records.length).filter((row) => keys.get(row) !== null);
  return withKey.length === records.length ? rows : rows.take(withKey);
}

/** The rows at each key's last millisecond. A reducer breaks their ties, once it has repaired the text. */
function latestOfEachKey(records: Batch, key: string, { start, end }: FileRun): number[] {
  const keys = records.vector(key);
  const users = records.vector(USER_ID_COLUMN);
  // For each user too, so that a key still has a record when the user of its latest one is erased.
  const groupOf = (row: number): Value => (keys === users ? users.get(row) : `${users.get(row)} ${keys.get(row)}`);
  const times = records.numbers(TIME_COLUMN);
  const lastTimeOf = new Map<Value, number>();
  const candidates: number[] = [];
  // Later rows tend to be later plays, so few rows become candidates.
  for (let row = end - 1; row >= start; row--) {
    const group = groupOf(row);
    if (keys.get(row) === null || times[row]! < (lastTimeOf.get(group) ?? -Infinity)) continue;
    lastTimeOf.set(group, times[row]!);
    candidates.push(row);
  }
  return candidates.filter((row) => times[row] === lastTimeOf.get(groupOf(row)));
}
