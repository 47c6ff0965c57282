import { addCounts } from '../collections/counts.js';
import { Batch, rowRange } from '../columns/batch.js';
import { NumberVector } from '../columns/vector.js';
import type { IndexRef } from '../commits/commit.js';
import { ORIGINALS_COLUMN } from '../input/fields/whole-record.js';
import { buildersOf, readsAllEvents } from '../tables/builders.js';
import { mainTableOf, recordColumnsOf } from '../tables/schema.js';
import { type Column, type InputKind, isDeclared, isKeyed, type Value } from '../tables/table.js';
import { countTimes } from './count-times.js';
import { findGarbled } from './files/garbled.js';
import { recordStreamOf, UNFIT } from './files/record-streams.js';
import { newRowFile } from './files/section-writer.js';
import { FILE_COLUMN, REJECTS, storedColumns, streamOf } from './files/streams.js';
import type { RowContext } from './row-context.js';
import { type FileEntry, tally } from './segment.js';
import { rowsFor, runsOfFiles } from './stream-rows.js';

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

/** Stores the typed records of some files, and keeps an entry for each. */
export class SegmentWriter {
  readonly files: FileEntry[] = [];
  readonly rowFiles: IndexRef[] = [];
  #file = -1;
  #records: Batch;
  /** Those of `#records` that are events, and not plays. */
  #otherEvents = new Set<number>();
  #rejects = Batch.empty(storedColumns(REJECTS));
  #unfit = Batch.empty(storedColumns(UNFIT));
  /** Where each run of one file's records starts in `#records`. */
  #starts: { file: number; start: number }[] = [];

  /** @param columns Those of each record. If they are a whole record's, that is stored too. */
  constructor(
    private readonly context: RowContext,
    private readonly kind: InputKind,
    readonly columns: readonly Column[],
  ) {
    this.#records = Batch.empty(columns);
  }

  /** The entry of the file that records are being added to. */
  get entry(): FileEntry {
    return this.files[this.#file]!;
  }

  /** What follows belongs to this new file. */
  open({ name, size, version }: Pick<FileEntry, 'name' | 'size' | 'version'>): FileEntry {
    const changedIn = this.context.staging.number;
    this.turnTo(this.files.push({ name, size, version, state: 'present', changedIn, counts: {} }) - 1);
    return this.entry;
  }

  /** What follows belongs to the file with this index in `files`. */
  turnTo(file: number): void {
    if (file !== this.#file) this.#starts.push({ file, start: this.#records.length });
    this.#file = file;
  }

  push(playOrSong: readonly Value[]): void {
    this.#records.push(playOrSong);
  }

  pushOtherEvent(event: readonly Value[]): void {
    this.#otherEvents.add(this.#records.length);
    this.#records.push(event);
  }

  pushUnfit(time: Value, user: Value, json: string): void {
    tally(this.entry, 'unfit', 1);
    this.#unfit.push([time, user, json, this.#file]);
  }

  reject({ name, line, reason, detail, summary, text }: Reject): void {
    const { entry } = this;
    tally(entry, 'rejected', 1);
    entry.rejectsByReason = addCounts(entry.rejectsByReason ?? {}, { [reason]: 1 });
    this.#rejects.push([line, name, reason, detail, summary, text, this.#file]);
  }

  flushIfFull(): Promise<void> | undefined {
    const { length, chars } = this.#records;
    const isFull =
      length >= FULL_ROW_FILE.rows ||
      chars + this.#unfit.chars >= FULL_ROW_FILE.chars ||
      this.#rejects.length + this.#unfit.length >= FULL_ROW_FILE.rejects;
    return isFull ? this.flush() : undefined;
  }

  /** Writes the records in memory to a row file: in the stream of each builder, and whole if they are. */
  async flush(): Promise<void> {
    const { schema, lake } = this.context;
    const rowFile = newRowFile(this.context);
    const records = this.#withFileColumn();
    const playsOrSongs = this.#playsOrSongsIn(records);
    this.#countRows(playsOrSongs);
    for (const builder of buildersOf(schema)) {
      if (builder.input !== this.kind || readsAllEvents(builder)) continue;
      rowFile.add(streamOf(builder), rowsFor(builder, playsOrSongs));
    }
    if (this.columns.includes(ORIGINALS_COLUMN)) {
      const stream = recordStreamOf(schema, this.kind);
      rowFile.add(stream, records.as(storedColumns(stream)));
      if (this.kind === 'logs') this.#countEvents(records);
    }
    rowFile.add(UNFIT, this.#unfit);
    rowFile.add(REJECTS, this.#rejects);
    this.#records = Batch.empty(this.columns);
    this.#otherEvents = new Set();
    this.#rejects = Batch.empty(storedColumns(REJECTS));
    this.#unfit = Batch.empty(storedColumns(UNFIT));
    this.#starts = [{ file: this.#file, start: 0 }];
    this.rowFiles.push(...(await rowFile.writeTo(lake)));
  }

  #withFileColumn(): Batch {
    const files = new Float64Array(this.#records.length);
    for (const [index, { file, start }] of this.#starts.entries())
      files.fill(file, start, this.#starts[index + 1]?.start);
    return this.#records.with({ [FILE_COLUMN.name]: new NumberVector(files) });
  }

  #playsOrSongsIn(records: Batch): Batch {
    const { schema } = this.context;
    const columns = [...recordColumnsOf(schema, this.kind), ...this.columns.filter(isDeclared), FILE_COLUMN];
    const narrowed = records.as(columns);
    if (this.#otherEvents.size === 0) return narrowed;
    return narrowed.take(rowRange(0, records.length).filter((row) => !this.#otherEvents.has(row)));
  }

  #countRows(rows: Batch): void {
    const { schema } = this.context;
    const isGarbled = findGarbled(rows.as(recordColumnsOf(schema, this.kind)));
    const mainTable = mainTableOf(schema, this.kind);
    // A record without that table's key is an artist that was imported alone.
    const keys = isKeyed(mainTable) ? rows.vector(mainTable.key) : undefined;
    for (const { file, start, end } of runsOfFiles(rows)) {
      let garbled = 0;
      let counted = 0;
      for (let row = start; row < end; row++) {
        garbled += isGarbled[row]!;
        if (keys?.get(row) !== null) counted++;
      }
      tally(this.files[file]!, 'rows', counted);
      tally(this.files[file]!, 'garbled', garbled);
    }
    if (this.kind === 'logs') countTimes(this.files, rows, 'rows');
  }

  #countEvents(records: Batch): void {
    for (const { file, start, end } of runsOfFiles(records)) tally(this.files[file]!, 'events', end - start);
    countTimes(this.files, records, 'events');
  }
}
