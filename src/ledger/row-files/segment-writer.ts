// Writes the records that a mapper has typed to row files, and counts them in the entries of their input files.
import { addCounts, type KeyRange } from '../../collections.js';
import { Batch, rowRange } from '../../columns/batch.js';
import { NumberVector, TextVector, type Vector } from '../../columns/vector.js';
import { repairText } from '../../input/fields/repair-text.js';
import type { KeyBuilder } from '../../tables/builders.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import { DOCUMENT_COLUMN, LINE_COLUMN, PARTIAL, PARTIAL_COLUMN, TWIN_COLUMN } from '../../tables/events.js';
import { recordColumnsOf } from '../../tables/schema.js';
import {
  type Column,
  ID_COLUMNS,
  type InputKind,
  TIME_COLUMN,
  USER_ID_COLUMN,
  type Value,
} from '../../tables/table.js';
import type { IndexRef } from '../commits/commit.js';
import { type FileEntry, tally } from '../segment.js';
import type { RowContext } from './mapping.js';
import { newRowFile } from './sections.js';
import {
  countOfReason,
  derivedBuilders,
  FILE_COLUMN,
  otherStream,
  REJECTS,
  rowStream,
  storedColumns,
  type Stream,
  type StreamColumn,
  streamOf,
  withKeysOf,
} from './streams.js';

/** A row file is written when any of these is reached, which bounds a mapper's memory whatever its input. */
export const FULL_ROW_FILE = { rows: 250_000, chars: 8_000_000, rejects: 10_000 };

/** A record that no table takes. */
interface Reject {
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

/** Few enough to stay in the processor's cache. */
const ROWS_AT_ONCE = 128;

/** Rows in memory, each with what the writer knew of it. */
class RowBuffer {
  readonly #batch: Batch;
  #waiting: (readonly Value[])[] = [];
  readonly #files = new NumberVector();
  readonly #partials = new NumberVector();
  readonly #twins = new NumberVector();
  readonly #lines = new NumberVector();
  readonly #documents = new TextVector();

  constructor(columns: readonly StreamColumn[]) {
    this.#batch = Batch.empty(columns);
  }

  get rows(): Batch {
    this.#addWaiting();
    return this.#batch;
  }

  push(row: readonly Value[], { file, partial, twin, line, document }: SegmentWriter): void {
    if (this.#waiting.push(row) === ROWS_AT_ONCE) this.#addWaiting();
    this.#files.push(file);
    this.#partials.push(partial);
    this.#twins.push(twin);
    this.#lines.push(line);
    this.#documents.push(document);
  }

  withFiles(): Batch {
    return this.rows.with({
      [LINE_COLUMN.name]: this.#lines,
      [DOCUMENT_COLUMN.name]: this.#documents,
      [FILE_COLUMN.name]: this.#files,
      [PARTIAL_COLUMN.name]: this.#partials,
      [TWIN_COLUMN.name]: this.#twins,
    });
  }

  #addWaiting(): void {
    if (this.#waiting.length === 0) return;
    this.#batch.pushRows(this.#waiting);
    this.#waiting = [];
  }
}

/** Stores the typed records of some files, and keeps an entry for each. */
export class SegmentWriter {
  readonly files: FileEntry[] = [];
  readonly rowFiles: IndexRef[] = [];
  /** The index of the entry that records are being added to. */
  file = -1;
  /** The values that the next record has in the columns of these names. */
  partial = PARTIAL.no;
  twin = 0;
  line: number | null = null;
  document: string | null = null;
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
    this.#rejects.push(
      [time, user === null ? null : String(user), line, name, reason, detail, summary, text, Number(isBytes)],
      this,
    );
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

    const rowFile = newRowFile(context.staging, context.settings.sectionDays);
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
    const isGarbled = findGarbled(
      rows.as(recordColumnsOf(this.context.schema, this.kind).filter(({ name }) => !ID_COLUMNS.includes(name))),
    );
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

/** Neighbouring rows that all come from one file. */
type FileRun = KeyRange & { file: number };

function runsOfFiles(batch: Batch): FileRun[] {
  const files = batch.numbers(FILE_COLUMN.name);
  const runs: FileRun[] = [];
  for (let start = 0, end = 1; start < files.length; start = end++) {
    while (end < files.length && files[end] === files[start]) end++;
    runs.push({ file: files[start]!, start, end });
  }
  return runs;
}

/** The rows that a builder's stream takes of some records. */
function rowsFor(builder: KeyBuilder, records: Batch): Batch {
  const stream = streamOf(builder);
  const rows = withKeysOf(stream, records).as(storedColumns(stream));
  const [{ key, build }] = builder.tables;
  const [first, second] = build.prefer;
  const byValue = first?.isPresent ? second : first;
  if (byValue?.column === TIME_COLUMN && byValue.descending) {
    // For each file, so that a key still has a record when the file of its latest one is withdrawn.
    const wanted = first?.isPresent ? records.vector(first.column) : undefined;
    const latest: number[] = [];
    for (const run of runsOfFiles(records)) addLatestOfEachKey(latest, records, run, key, wanted);
    return rows.take(new Uint32Array(latest));
  }
  const keys = records.vector(key);
  const withKey = rowRange(0, records.length).filter((row) => keys.get(row) !== null);
  return withKey.length === records.length ? rows : rows.take(withKey);
}

/**
 * Finds the rows at each key's last millisecond. A reducer breaks their ties, once it has repaired the text.
 *
 * @param wanted A column in which the latest row should have a value. The latest without one is found too, as it counts
 * once the others have expired.
 */
function addLatestOfEachKey(latest: number[], records: Batch, run: KeyRange, key: string, wanted?: Vector): void {
  const keys = records.vector(key);
  const users = records.vector(USER_ID_COLUMN);
  // For each user too, so that a key still has a record when the user of its latest one is erased.
  const groupOf = (row: number): Value => (keys === users ? users.get(row) : `${users.get(row)} ${keys.get(row)}`);
  const times = records.numbers(TIME_COLUMN);
  const withValue = new Map<Value, number>();
  const withoutValue = new Map<Value, number>();
  const lastRowsFor = (row: number): Map<Value, number> => (wanted?.get(row) === null ? withoutValue : withValue);
  const candidates: number[] = [];
  // Later rows tend to be later events, so few rows become candidates.
  for (let row = run.end - 1; row >= run.start; row--) {
    if (keys.get(row) === null) continue;
    const lastRow = lastRowsFor(row).get(groupOf(row));
    if (lastRow !== undefined && times[row]! < times[lastRow]!) continue;
    lastRowsFor(row).set(groupOf(row), row);
    candidates.push(row);
  }
  for (const row of candidates) if (times[row] === times[lastRowsFor(row).get(groupOf(row))!]) latest.push(row);
}

/** Adds the times of some stored plays or other events to the entries that their column `file` names. */
export function countTimes(entries: readonly FileEntry[], batch: Batch, arePlays: boolean): void {
  const times = batch.numbers(TIME_COLUMN);
  const byEntry = new Map<FileEntry, Map<number, number>>();
  for (const run of runsOfFiles(batch)) {
    const entry = entries[run.file]!;
    const range = (entry.times ??= { start: Infinity, end: -Infinity });
    const byDay = byEntry.get(entry) ?? new Map<number, number>();
    byEntry.set(entry, byDay);
    // Neighbours are mostly of one day, so they are counted together.
    for (let row = run.start; row < run.end;) {
      const first = row;
      const day = Math.floor(times[row]! / DAY_MS);
      for (; row < run.end && Math.floor(times[row]! / DAY_MS) === day; row++) {
        if (times[row]! < range.start) range.start = times[row]!;
        if (times[row]! >= range.end) range.end = times[row]! + 1;
      }
      byDay.set(day, (byDay.get(day) ?? 0) + row - first);
    }
  }
  for (const [entry, byDay] of byEntry) {
    entry.days = [...new Set([...(entry.days ?? []), ...byDay.keys()])];
    const byMonth = (entry.byMonth ??= {});
    for (const [day, events] of byDay) {
      const inMonth = (byMonth[isoDateOf(day * DAY_MS).slice(0, 'YYYY-MM'.length)] ??= {});
      addCounts(inMonth, arePlays ? { events, rows: events } : { events });
    }
  }
}

export function noteRejectTimes(entries: readonly FileEntry[], rejects: Batch): void {
  const files = rejects.numbers(FILE_COLUMN.name);
  for (const [row, time] of rejects.numbers(TIME_COLUMN).entries()) {
    const entry = entries[files[row]!]!;
    if (time < (entry.oldestRejectMs ?? Infinity)) entry.oldestRejectMs = time;
  }
}

/** 1 for each row with text that was encoded too often. */
function findGarbled(batch: Batch): Uint8Array {
  const isGarbled = new Uint8Array(batch.length);
  for (const vector of batch.vectors) {
    if (!(vector instanceof TextVector)) continue;
    const isChanged = vector.dictionary.map((text) => Number(text !== null && repairText(text) !== text));
    if (!isChanged.includes(1)) continue;
    for (let row = 0; row < isGarbled.length; row++) isGarbled[row]! |= isChanged[vector.codes[row]!]!;
  }
  return isGarbled;
}
