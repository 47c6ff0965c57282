// What the ledger says of stored rows: a segment for the work of each mapper, and an entry for each file that it read.
import { type Counts, type KeyRange, sumOf } from '../collections.js';
import type { ByteRange } from '../store/store.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/run-report.js';
import { endOf, type IndexRef } from './commits/commit.js';

/**
 * Each record is counted as one of these.
 * - `rows`: plays and songs.
 * - `hidden`: stored, though the present `--field` gives it the id of an erased user.
 * - `erased`, `expired`: not stored any more. An event that is not a play stays among `notPlays`.
 */
const RECORD_COUNTS = ['rows', 'notPlays', 'rejected', 'hidden', 'erased', 'expired'] as const;

/**
 * - `files`, `skipped`: the file itself, or each that an archive holds.
 * - `garbled`: rows with text that was encoded too often.
 * - `events`: the stored events that have a time, plays included.
 * - `withoutTime`: the stored events that have none, and so are in no table.
 * - `textIds`: in a lake of numbers, the events with a text id. Such a play is rejected, and another event has it in `extra`.
 */
export const COUNTS = [...RECORD_COUNTS, 'files', 'skipped', 'garbled', 'events', 'withoutTime', 'textIds'] as const;

export type Count = (typeof COUNTS)[number];

/** From commit `begin` up to, not including, commit `end`. */
export interface Span {
  begin: number;
  end?: number;
}

/**
 * Why an entry's last span ended.
 * - `corrected`: another version of the file took its place.
 * - `replaced`: its records are in another entry, as after the file was parsed again.
 * - `dropped`, `forgotten`: by `--missing-input drop`, and by `forget`.
 * - `discarded`: nothing can need its rows any more, so compaction removes them.
 */
export type SpanEnding = 'corrected' | 'replaced' | 'dropped' | 'forgotten' | 'discarded';

/** One version of one input file, or one piece of it. */
export interface FileEntry {
  /** Its full location. */
  name: string;
  size: number;
  version: string;
  /** Each reading of a file has a higher number than those before it. */
  revision?: number;
  /** It is higher for a file that a later run has read, whether or not the runs were refused. */
  readOrder?: number;
  /** The CRC-32 of its bytes, which tells a file that was only touched or copied from one that has changed. */
  crc?: number;

  /** The commits in which its rows count, as far back as a rollback can go. It has none until a run publishes it. */
  spans: Span[];
  endedBy?: SpanEnding;
  /** A rollback took it out, so runs skip its file. */
  isBlocked?: true;
  /** The last run did not find this version in the input. */
  isGone?: true;
  /** It was overwritten under `--overwritten-input keep`, or with no usable record, so no later version replaces it. */
  isRotated?: true;
  /** It stands for a table file, from which its rows were taken. */
  isRestored?: true;
  /** Some of its stored rows were damaged, and were taken from the tables into other entries. */
  hasLostRows?: true;

  /** Without those that are 0. */
  counts: Partial<Record<Count, number>>;
  rejectsByReason?: Counts;
  findings?: Finding[];
  /** When its stored events were: from the first to the last, and their days, counted from 1970. */
  times?: KeyRange;
  days?: number[];
  /** How many of them each month has, by `YYYY-MM`. */
  byMonth?: Record<string, { rows?: number; events?: number }>;
  /** The time from which retention counts for the oldest of its rejects. */
  oldestRejectMs?: number;
  /** The earliest of its events that were rejected because they lay in the future. */
  firstFutureMs?: number;
  /** It had events before this time, which were too old to store. */
  lacksBeforeMs?: number;
  /** Some user's id was read as a number, and is not written in plain digits, as with `007`. */
  hasRespelledIds?: true;
  /** Some of its plays are anonymized. This is a digest of the settings under which that was first done. */
  anonymizedUnder?: string;
  /** It stops in the middle of a record. */
  isCutShort?: true;
  /** A newer parser version that could not read the file again, as when it is archived, and so uses these rows. */
  carriedUnder?: string;
}

/** What one mapper, or one compaction, stored. A stored row has the index of its entry in the column `file`. */
export interface Segment {
  id: string;
  kind: InputKind;
  /** A digest of the `PARSER_VERSION` and the settings that parsed it. */
  parserVersion: string;
  /** A digest of the mapping that its rows were made under. */
  mapping: string;
  /** For a piece of a large file: which bytes, and how many lines come before them. */
  piece?: ByteRange & { linesBefore: number };
  /**
   * Its records have only what some table showed of them, under our own names, so `--field` does not apply. Reducers
   * see no segments, so each row also says what it lacks in `PARTIAL_COLUMN`.
   */
  isPartial?: true;
  /** Pages that are plays in it, whatever `--play-page` says. */
  playPages?: string[];
  /** Its row files are of an earlier format, until it is remapped. */
  hasOlderLayout?: true;
  files: FileEntry[];
  rowFiles: IndexRef[];
}

/** An entry with the segment that holds it. */
export interface SegmentEntry {
  segment: Segment;
  entry: FileEntry;
}

/** What the versions of one file have in common. */
export const fileKey = (kind: InputKind, { name }: Pick<FileEntry, 'name'>): string => `${kind} ${name}`;

/** What the pieces and the readings of one version have in common. */
export const versionKey = (kind: InputKind, { name, version, size }: FileEntry): string =>
  JSON.stringify([kind, name, version, size]);

type FileVersion = Pick<FileEntry, 'version' | 'size'>;

export const isSameVersion = (a: FileVersion, b: FileVersion): boolean => a.version === b.version && a.size === b.size;

/** How much of its file an entry was read from. It is less than 1 for a piece. */
export const shareOfFile = ({ piece }: Segment, { size }: FileEntry): number =>
  piece ? (piece.end - piece.start) / size : 1;

export const countIn = (files: readonly FileEntry[], count: Count): number =>
  sumOf(files, ({ counts }) => counts[count] ?? 0);

export const storedBytes = ({ rowFiles }: Segment): number => sumOf(rowFiles, endOf);

export function tally({ counts }: FileEntry, count: Count, amount: number): void {
  if (amount !== 0) counts[count] = (counts[count] ?? 0) + amount;
}

export const recordsIn = (counts: FileEntry['counts']): number => sumOf(RECORD_COUNTS, (count) => counts[count] ?? 0);

/** False for a file that was skipped or could not be read at all. */
export const hasContent = ({ counts }: Pick<FileEntry, 'counts'>): boolean =>
  Boolean(counts.files) || recordsIn(counts) > 0;

/** An entry for a segment that is being made from another, which works out the times of its rows again. */
export const copyOfEntry = (old: FileEntry): FileEntry =>
  structuredClone({ ...old, times: undefined, days: undefined, byMonth: undefined, oldestRejectMs: undefined });

/** The same without the counts of its stored records, which a mapper counts again. */
export function emptied(old: FileEntry): FileEntry {
  const { files, skipped, erased, expired, rows = 0, events = 0, withoutTime = 0, notPlays = 0 } = old.counts;
  // Songs have rows and no events.
  const storedNotPlays = Math.max(0, events - rows) + withoutTime;
  const counts = { files, skipped, erased, expired, notPlays: notPlays - storedNotPlays };
  const nonZero = Object.fromEntries(Object.entries(counts).filter(([, count]) => count));
  return { ...copyOfEntry(old), counts: nonZero, rejectsByReason: undefined, firstFutureMs: undefined };
}
