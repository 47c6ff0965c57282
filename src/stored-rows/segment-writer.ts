import { addCounts } from '../collections/counts.js';
import { Batch, rowRange } from '../columns/batch.js';
import { NumberVector } from '../columns/vector.js';
import type { InputKind } from '../input/records.js';
import { ROWS, areaFolder, type IndexRef } from './files/extents.js';
import type { Count, FileEntry } from './segment.js';
import { findGarbled } from './files/garbled.js';
import { SectionWriter } from './files/section-writer.js';
import { FILE_COLUMN, idKeys, type Stream, type StreamColumn, STREAMS, withKeys } from './files/streams.js';
import type { TaskContext } from '../tasks/tasks.js';
import { DAY_MS } from '../tables/calendar.js';
import type { Value } from '../tables/table.js';

/** A spill is written when any of these is reached, which bounds a mapper's memory whatever its input. */
export const SPILL_AT = { rows: 250_000, chars: 8_000_000, rejects: 10_000 };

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

export const storedColumns = (stream: Stream): StreamColumn[] => [...STREAMS[stream].columns, FILE_COLUMN];

/** Rows `start` up to `end` of the records in memory, which all come from one file. */
interface FileRun {
  file: number;
  start: number;
  end: number;
}

/** Stores the typed records of some files, one file after another, and keeps an entry for each. */
export class SegmentWriter {
  readonly files: FileEntry[] = [];
  readonly spills: IndexRef[] = [];
  #records: Batch;
  #rejects = Batch.empty(storedColumns('rejects'));
  /** Where each file starts in `#records`. */
  #starts: Omit<FileRun, 'end'>[] = [];

  /** @param columns Those of each record. */
  constructor(
    private readonly context: TaskContext,
    private readonly kind: InputKind,
    private readonly columns: readonly StreamColumn[],
  ) {
    this.#records = Batch.empty(columns);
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

  spillIfFull(): Promise<void> | undefined {
    const { length, chars } = this.#records;
    const isFull = length >= SPILL_AT.rows || chars >= SPILL_AT.chars || this.#rejects.length >= SPILL_AT.rejects;
    return isFull ? this.spill() : undefined;
  }

  async spill(): Promise<void> {
    const spill = new SectionWriter(areaFolder(ROWS, this.context.staging.number));
    const runs = this.#starts.map((run, index) => ({
      ...run,
      end: this.#starts[index + 1]?.start ?? this.#records.length,
    }));
    const records = withFileColumn(this.#records, runs);
    this.#countRows(records, runs);
    if (this.kind === 'logs') addPlays(spill, records, runs);
    else addSongs(spill, records);
    spill.add('rejects', this.#rejects);
    this.#records = Batch.empty(this.columns);
    this.#rejects = Batch.empty(storedColumns('rejects'));
    this.#starts = [{ file: this.files.length - 1, start: 0 }];
    this.spills.push(...(await spill.writeTo(this.context.lake)));
  }

  #countRows(records: Batch, runs: readonly FileRun[]): void {
    const isGarbled = findGarbled(records);
    const times = this.kind === 'logs' ? records.numbers('start_time') : undefined;
    const songIds = this.kind === 'songs' ? records.text('song_id').codes : undefined;
    for (const { file, start, end } of runs) {
      const entry = this.files[file]!;
      let garbled = 0;
      let rows = 0;
      for (let row = start; row < end; row++) {
        garbled += isGarbled[row]!;
        const isArtistAlone = songIds?.[row] === 0;
        if (!isArtistAlone) rows++;
      }
      tally(entry, 'rows', rows);
      tally(entry, 'garbled', garbled);
      if (times && rows > 0) entry.days = withDaysOf(times.subarray(start, end), entry.days);
    }
  }
}

export function tally({ counts }: FileEntry, count: Count, amount: number): void {
  if (amount !== 0) counts[count] = (counts[count] ?? 0) + amount;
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

function addPlays(spill: SectionWriter, records: Batch, runs: readonly FileRun[]): void {
  spill.add('plays', records.as(storedColumns('plays')));
  // For each file, so that a user has a successor when the file of their winning record is withdrawn.
  const latest = Uint32Array.from(runs.flatMap((run) => latestOfEachUser(records, run)));
  spill.add('users', records.as(storedColumns('users')).take(latest));
}

/** The rows at each user's last millisecond. A reducer breaks their ties, once it has repaired the text. */
function latestOfEachUser(records: Batch, { start, end }: FileRun): number[] {
  const users = records.vector('user_id');
  const times = records.numbers('start_time');
  const lastTimeOf = new Map<Value, number>();
  const candidates: number[] = [];
  // Later rows tend to be later plays, so few rows become candidates.
  for (let row = end - 1; row >= start; row--) {
    const user = users.get(row);
    if (user === null || times[row]! < (lastTimeOf.get(user) ?? -Infinity)) continue;
    lastTimeOf.set(user, times[row]!);
    candidates.push(row);
  }
  return candidates.filter((row) => times[row] === lastTimeOf.get(users.get(row)));
}

/** Every record goes to both streams. One without a song is an artist that was imported alone. */
function addSongs(spill: SectionWriter, records: Batch): void {
  const ids = records.text('song_id');
  const withSong = rowRange(0, records.length).filter((row) => ids.codes[row] !== 0);
  const songs = withKeys(records, idKeys(ids)).as(storedColumns('songs'));
  spill.add('songs', withSong.length === records.length ? songs : songs.take(withSong));
  spill.add('artists', withKeys(records, idKeys(records.text('artist_id'))).as(storedColumns('artists')));
}
