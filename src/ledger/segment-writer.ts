import { addCounts } from '../collections.js';
import { Batch } from '../columns/batch.js';
import type { IndexRef } from './commits/commit.js';
import { PARTIAL, PARTIAL_COLUMN, TWIN_COLUMN } from '../tables/events.js';
import { recordColumnsOf } from '../tables/schema.js';
import type { Column, InputKind, Value } from '../tables/table.js';
import { countTimes, noteRejectTimes } from './count-times.js';
import { findGarbled } from './row-files/garbled.js';
import { countOfReason, derivedBuilders, otherStream, REJECTS, rowStream } from './row-files/record-streams.js';
import { newRowFile } from './row-files/section-writer.js';
import {
  FILE_COLUMN,
  storedColumns,
  type Stream,
  type StreamColumn,
  streamOf,
  withKeysOf,
} from './row-files/streams.js';
import type { RowContext } from './row-context.js';
import { type FileEntry, tally } from './segment.js';
import { rowsFor, runsOfFiles } from './stream-rows.js';

/** A row file is written when any of these is reached, which bounds a mapper's memory whatever its input. */
export const FULL_ROW_FILE = { rows: 250_000, chars: 8_000_000, rejects: 10_000 };

/** A record that no table takes. */
export interface Reject {
  time: Value;
  user: Value;
  /** The file's full name, with the entry's for a file in an archive. */
  name: string;
  /** Null for a record that was stored before it was rejected. */
  line: number | null;
  reason: string;
  /** Null where it could quote a value that must not be stored. */
  detail: string | null;
  /** The detail without any value from the record. */
  summary: string;
  text: string;
  isBytes: boolean;
}

/** Rows in memory, each with what the writer knew of it. */
class RowBuffer {
  readonly rows: Batch;
  readonly #notes = Batch.empty([FILE_COLUMN, PARTIAL_COLUMN, TWIN_COLUMN]);

  constructor(columns: readonly StreamColumn[]) {
    this.rows = Batch.empty(columns);
  }

  push(row: readonly Value[], { file, partial, twin }: SegmentWriter): void {
    this.rows.push(row);
    this.#notes.push([file, partial, twin]);
  }

  withFiles(): Batch {
    return new Batch([...this.rows.names, ...this.#notes.names], [...this.rows.vectors, ...this.#notes.vectors]);
  }
}

/** Stores the typed records of some files, and keeps an entry for each. */
export class SegmentWriter {
  readonly files: FileEntry[] = [];
  readonly rowFiles: IndexRef[] = [];
  /** The index of the entry that records are being added to. */
  file = -1;
  /** The values of `PARTIAL_COLUMN` and `TWIN_COLUMN` for the next record. */
  partial = PARTIAL.no;
  twin = 0;
  #rows!: RowBuffer;
  #others!: RowBuffer;
  #rejects!: RowBuffer;

  /** @param columns Those of a whole record. */
  constructor(
    private readonly context: RowContext,
    private readonly kind: InputKind,
    private readonly columns: readonly Column[],
  ) {
    this.#empty();
  }

  get entry(): FileEntry {
    return this.files[this.file]!;
  }

  /** What follows belongs to this new entry. Gives its index. */
  open(entry: FileEntry): number {
    return (this.file = this.files.push(entry) - 1);
  }

  push(playOrSong: readonly Value[]): void {
    this.#rows.push(playOrSong, this);
  }

  pushOther(record: readonly Value[]): void {
    this.#others.push(record, this);
  }

  pushReject({ time, user, line, name, reason, detail, summary, text, isBytes }: Reject): void {
    countReject(this.entry, reason, 1);
    this.#rejects.push([time, user, line, name, reason, detail, summary, text, Number(isBytes)], this);
  }

  flushIfFull(): Promise<void> | undefined {
    const [rows, others, rejects] = [this.#rows.rows, this.#others.rows, this.#rejects.rows];
    const isFull =
      rows.length + others.length >= FULL_ROW_FILE.rows ||
      rows.chars + others.chars + rejects.chars >= FULL_ROW_FILE.chars ||
      rejects.length >= FULL_ROW_FILE.rejects;
    return isFull ? this.flush() : undefined;
  }

  /** Writes the records in memory to a row file. */
  async flush(): Promise<void> {
    const { context, kind } = this;
    const { schema } = context;
    const rows = this.#rows.withFiles();
    const others = this.#others.withFiles();
    const rejects = this.#rejects.withFiles();
    this.#empty();
    this.#count(rows, others);
    noteRejectTimes(this.files, rejects);

    const rowFile = newRowFile(context);
    const addWhole = (stream: Stream, batch: Batch): unknown =>
      rowFile.add(stream, withKeysOf(stream, batch).as(storedColumns(stream)));
    addWhole(rowStream(schema, kind), rows);
    for (const builder of derivedBuilders(schema, kind)) {
      const derived = Batch.empty(storedColumns(streamOf(builder)));
      for (const some of [rowsFor(builder, rows), rowsFor(builder, others)]) derived.append(some, 0, some.length);
      rowFile.add(streamOf(builder), derived);
    }
    addWhole(otherStream(schema, kind), others);
    addWhole(REJECTS, rejects);
    this.rowFiles.push(...(await rowFile.writeTo(context.lake)));
  }

  #empty(): void {
    this.#rows = new RowBuffer(this.columns);
    this.#others = new RowBuffer(this.columns);
    this.#rejects = new RowBuffer(REJECTS.columns);
  }

  #count(rows: Batch, others: Batch): void {
    const isGarbled = findGarbled(rows.as(recordColumnsOf(this.context.schema, this.kind)));
    for (const { file, start, end } of runsOfFiles(rows)) {
      const garbled = isGarbled.subarray(start, end).reduce((total, one) => total + one, 0);
      tally(this.files[file]!, 'rows', end - start);
      tally(this.files[file]!, 'garbled', garbled);
    }
    if (this.kind === 'songs') return;
    for (const events of [rows, others]) {
      for (const { file, start, end } of runsOfFiles(events)) tally(this.files[file]!, 'events', end - start);
      countTimes(this.files, events, events === rows);
    }
  }
}

export function countReject(entry: FileEntry, reason: string, amount: number): void {
  const count = countOfReason(reason);
  tally(entry, count, amount);
  if (count !== 'rejected') return;
  entry.rejectsByReason = addCounts(entry.rejectsByReason ?? {}, { [reason]: amount });
  if (entry.rejectsByReason[reason] === 0) Reflect.deleteProperty(entry.rejectsByReason, reason);
}
