import { sumOf, type Counts } from '../collections/counts.js';
import type { IndexRef } from '../commits/commit.js';
import type { ByteRange } from '../store/store.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import { isWaiting, type FileState } from './file-states.js';
import { endOf } from './files/extents.js';

/**
 * Each record is counted as one of these. All but `notPlays`, `rejected` and `unfit` count only plays and songs.
 * - `expired`: too old for `retention.months`.
 * - `repeats`: dropped from a kept file because another file has the same play.
 * - `unfit`: kept whole, though the present `--field` would reject it.
 */
type RecordCount = 'rows' | 'notPlays' | 'rejected' | 'erased' | 'expired' | 'repeats' | 'unfit';

/**
 * - `files`, `skipped`: the file itself, or each that an archive holds.
 * - `garbled`: rows with text that was encoded too often.
 * - `excused`: rejects that do not count toward the ratio.
 * - `events`: the events that are stored whole, plays included.
 * - `withoutTime`: other events that could not be stored, as they have no time.
 */
export type Count = RecordCount | 'files' | 'skipped' | 'garbled' | 'excused' | 'events' | 'withoutTime';

/** One version of one input file, or one piece of it. */
export interface FileEntry {
  /** Its full location. */
  name: string;
  size: number;
  version: string;
  state: FileState;
  /** The commit at which its rows last entered or left the tables. */
  changedIn: number;
  /** The commits at which its rows entered or left the tables, as far back as a rollback can go. */
  turns?: number[];
  /** Of two versions of one file, the later has the higher number. Absent for the first. */
  revision?: number;
  /** The CRC-32 of its bytes, which tells a file that was only touched or copied from one that has changed. */
  crc?: number;
  /** It was overwritten under `--overwritten-input keep`, so no later version replaces it. */
  isRotated?: true;
  /** Without those that are 0. */
  counts: Partial<Record<Count, number>>;
  rejectsByReason?: Counts;
  findings?: Finding[];
  /** The days of its stored plays and events, counted from 1970. */
  days?: number[];
  /** How many of them each month has, by `YYYY-MM`. Format 2 lacks it. */
  byMonth?: Record<string, { rows?: number; events?: number }>;
  /** It had events before this time, which were too old to store. */
  lacksBeforeMs?: number;
  /** It stops in the middle of a record. */
  isCutShort?: true;
  /** When it stopped being present, or was last held or removed. */
  goneAtMs?: number;
  /** A newer parser version that could not read the file again, as when it is archived, and so uses these rows. */
  carriedUnder?: string;
  /** The text of its rejects has expired. */
  lacksRejects?: true;
}

/** Says that a segment has every record with all its fields, and not only the columns of plays and songs. */
export interface WholeRecords {
  /** The digest of the mapping that its rows were made under. */
  mapping: string;
  /** The pages that were plays when it was parsed. */
  playPages: string[];
}

/** What one mapper, or one compaction, stored. A stored row has the index of its entry in the column `file`. */
export interface Segment {
  id: string;
  kind: InputKind;
  /** A digest of the `PARSER_VERSION` and the settings that parsed it. */
  parserVersion: string;
  /** For a piece of a large file: which bytes, and how many lines come before them. */
  piece?: ByteRange & { linesBefore: number };
  records?: WholeRecords;
  /** Its rows were taken from the tables by a command without input. The next run leaves out those that the input has. */
  awaitsInput?: true;
  files: FileEntry[];
  rowFiles: IndexRef[];
}

export const countIn = (files: readonly FileEntry[], count: Count): number =>
  sumOf(files, ({ counts }) => counts[count] ?? 0);

/** All its entries then are waiting or void. */
export const hasWaiting = ({ files }: Segment): boolean => files.some(isWaiting);

export const rowFileKeysOf = (segments: readonly Segment[]): string[] =>
  segments.flatMap(({ rowFiles }) => rowFiles.map(({ key }) => key));

export const storedBytes = ({ rowFiles }: Segment): number => sumOf(rowFiles, endOf);

export function tally({ counts }: FileEntry, count: Count, amount: number): void {
  if (amount !== 0) counts[count] = (counts[count] ?? 0) + amount;
}

export const storesRejects = (file: FileEntry): boolean => (file.counts.rejected ?? 0) > 0 && !file.lacksRejects;

/** An entry for a segment that is being made from another. Rejects are stored only while their file can be mended. */
export function copyOfEntry(old: FileEntry, { keepsRejects }: { keepsRejects: boolean }): FileEntry {
  const entry = structuredClone({ ...old, days: undefined, byMonth: undefined });
  return !keepsRejects && storesRejects(entry) ? { ...entry, lacksRejects: true } : entry;
}

/** False for a file that was skipped or could not be read at all. */
export function hasContent({ counts }: FileEntry): boolean {
  return Boolean(counts.files) || recordsIn(counts) > 0;
}

export function recordsIn(counts: FileEntry['counts']): number {
  const { rows, notPlays, rejected, erased, expired, repeats, unfit } = counts;
  return sumOf([rows, notPlays, rejected, erased, expired, repeats, unfit], (count) => count ?? 0);
}

/** Gives the same segment if no entry changes, and none if all are void. */
export function withFiles(segment: Segment, decide: (entry: FileEntry) => FileEntry): Segment | undefined {
  const files = segment.files.map(decide);
  if (files.every(({ state }) => state === 'void')) return undefined;
  return files.every((entry, index) => entry === segment.files[index]) ? segment : { ...segment, files };
}

/** An entry without the counts of its stored records, which a mapper counts again. */
export function emptied(old: FileEntry): FileEntry {
  const entry = copyOfEntry(old, { keepsRejects: false });
  const { rows = 0, events = 0, notPlays = 0 } = entry.counts;
  // Songs have rows and no events.
  const storedNotPlays = Math.max(0, events - rows);
  entry.counts = { ...entry.counts, rows: 0, events: 0, garbled: 0, unfit: 0, notPlays: notPlays - storedNotPlays };
  return entry;
}
