// A commit is one numbered, create-only file that describes the whole lake: every table file, and the ledger's
// manifests. This file has its contents. The others here store commits, stage the next one's files, and lock the lake.
//
// What always holds:
// 1. Creating the commit is the one step that changes the lake. All that it names is written before.
// 2. Of two runs that try for one number, just one succeeds, even if both believe that they hold the lock.
// 3. A table file is staged under a name that is never used twice, and no name comes back once it has been removed. So
//    publishing a commit can be repeated.
// 4. The keys of these types are stored. `../older-formats.ts` turns the commits of earlier formats into them.
import { groupBy, type KeyRange, sumOf } from '../../collections.js';
import { type Remembered, rememberedEntries } from '../../config/remembered.js';
import type { Settings } from '../../config/schema.js';
import { plainName } from '../../config/setting.js';
import { DAY_MS, HOUR_MS } from '../../tables/calendar.js';
import type { Schema } from '../../tables/schema.js';
import type { MatchKind } from '../../tables/songplays.js';
import type { Table } from '../../tables/table.js';
import type { Changes, CheckResult, PathUse } from '../../telemetry/run-report.js';

/** A range of a stored object, with the checksum of its bytes. */
export interface Extent {
  key: string;
  offset: number;
  bytes: number;
  checksum: string;
}

export const endOf = ({ offset, bytes }: Extent): number => offset + bytes;

/** Names a row file or a spill by its index, which is the last thing in it. */
export type IndexRef = Extent;

/** A format may add keys of its own. */
export interface TableFile {
  /** Its key once published. */
  path: string;
  /** The key that it was made for, if it has taken over that of the file which it replaces. */
  madeAs?: string;
  rows: number;
  bytes: number;
  checksum: string;
  /** A digest of its rows and settings, where that spares encoding the file again. */
  content?: string;
  /** Where it starts in its pack, if it was staged in one. */
  packedAt?: number;
}

export const keyOfFile = ({ storedAt, path }: TableFile): string => storedAt ?? path;

/** What the plays of one part have on one day. */
export interface DayCounts {
  plays: number;
  /** Plays that found their song. */
  matched: number;
  /** Plays without a user. */
  guests: number;
  /** Plays that look like a second copy of another, though some value differs. */
  nearRepeats: number;
  /** The plays of the user who has the most. */
  busiest: number;
  /** One byte of a hash of that user's id. It names nobody, and tells whether two parts of a day have the same one. */
  busiestHash: number;
  /** The time of the last play. */
  lastMs: number;
  /** If the last few plays follow a long silence, as one with a wrong time does: the time of the play before them. */
  lastSteadyMs?: number;
}

/** By the name of a check: the days, as `YYYY-MM-DD`, that were published in spite of it. */
export type AcceptedDays = Record<string, string[]>;

/** What one reducer made of one range of keys. */
export interface Part {
  /** A builder's `partKind`, SONG_FOLDERS or EMPTY_TABLE. */
  kind: string;
  range: KeyRange;
  files: TableFile[];
  /** Stored rows that went in when it was made. */
  rowsIn: number;
  /** For plays: how many were matched in each way. */
  matchedBy?: Record<MatchKind, number>;
  /** For plays, by `YYYY-MM-DD`. */
  days?: Record<string, DayCounts>;
  /** For a builder by time: a digest of the rows of each day, from the day on which its range starts. */
  dayDigests?: number[];
  /** For a builder by time: the rows that were dropped as duplicates. */
  duplicates?: number;
  /** Plays that were left out, as their users are excluded. */
  excluded?: number;
  /** For the catalogue: how many songs it has. */
  songs?: number;
  /** What later runs build on: the latest record of each of its keys, or the join keys of its plays. */
  spills: IndexRef[];
}

/** The settings that decide what the table files hold. A change makes every part again, with no parsing. */
export interface TableSettings extends Pick<Settings, 'parquet' | 'repairText' | 'formats'> {
  partitionRows: number;
  /** The ids of the users who are in no table. */
  excludedUsers: string[];
  deliveryFields: string[];
}

export interface ManifestFile extends Extent {
  /** A second copy lies beside it. */
  hasSpare?: true;
}

/** One manifest of the ledger, with enough about it that a run can skip it. */
export interface ManifestRef extends ManifestFile {
  /** Where in the file its summary starts, if it has one. */
  summaryAt?: number;
  /** About how much it holds, in files. */
  weight: number;
  /** When the plays of its segments were. */
  times?: KeyRange;
  hasSongs: boolean;
  /** Some of its segments are partial or restored. Older formats lack this, but all their segments are remapped first. */
  hasPartial?: true;
}

/** Files that are gone from the input, and the records that the lake stores for them. */
export interface MissingFiles {
  files: number;
  rows: number;
  /** A few folders that all of them were in or below. */
  folders: string[];
}

/** What `rollback` can go back to. */
export interface Undo {
  /** Those that were the newest in the last `undo.days`, up to this one. 0 stands for the lake before its first. */
  commits: Pick<Commit, 'number' | 'createdAt' | 'keepsFromMs'>[];
  /** Some rows of the commits before this one are no longer stored. */
  from: number;
}

/** The commands that can leave their work to the next run. */
export type RequestKind = 'erase' | 'rollback' | 'forget';

/** The command that made a commit. `lost` takes the place of a commit whose file was damaged. */
export type Cause = 'run' | RequestKind | 'tag' | 'repair' | 'lost';

/** The events that the lake stores with all their fields. */
export interface StoredEvents {
  count: number;
  /** The first day from which nothing is missing. Files of earlier days may have left only their plays. */
  completeFrom: string;
}

/** The users that no stored row has. */
export interface Erasures {
  /** Of their hashes. */
  digest: string;
  /** It never falls, so it shows when some have been lost. */
  count: number;
  /** The start of each hash, which tells whether that very user is still remembered. */
  prefixes: string[];
  /** The input's keys that held the user's id when users were erased, those of the latest erasure first. */
  userIdKeys: string[];
  /**
   * Whether each id was in plain digits, and none like `007`, for as long as the lake's ids were numbers. If so, the text
   * `007` is not a user who was erased as 7. It is absent where nobody knows.
   */
  hadPlainIds?: boolean;
}

/** One row of `--matches`: the plays of this title and artist name are of this song. */
export type SongCorrection = [title: string, artistName: string, songId: string];

export interface Numbered {
  number: number;
  runId: string;
  createdAt: string;
}

/** A format may add keys of its own. */
export interface Commit extends Numbered {
  format: number;
  cause: Cause;
  /** For a rollback: the commit that it goes back to. */
  restores?: number;
  settings: Remembered;
  schema: Schema;
  /** What the file of `--matches` held when a run last read it. */
  matches?: SongCorrection[];
  /** The ledger. */
  manifests: ManifestRef[];
  /** The files that are gone and count, that `drop` took out, and that a rollback took out. */
  files: Record<'kept' | 'held' | 'setAside', MissingFiles>;
  events?: StoredEvents;
  erasures: Erasures;
  /** Earlier events are in no table. */
  keepsFromMs: number;
  /** Short digests of the input's keys that a run has already named as new. */
  knownKeys?: string[];
  /** Whether any record has had the paths that the settings name. */
  pathUses?: PathUse[];
  accepted: AcceptedDays;
  /** A repair found the remembered settings or some erased ids lost, and no run has confirmed them since. */
  isUnconfirmed?: true;
  /** Between them, every file of every table. */
  parts: Part[];
  /** Keys that publishing removes: files that this commit drops, any that `overwrite` allowed, and met requests. */
  removes: string[];
  changes?: Changes;
  /** The latest verdict of each check that has judged these tables. */
  checks: CheckResult[];
  undo: Undo;
  /** The numbers of the earlier commits that publishing cuts down to their log entries. */
  expires?: KeyRange;
  /** For each kind of request: the last commit that met all those from before it. */
  metRequests: Partial<Record<RequestKind, number>>;
  /** An older release made it, so none of its parts can be reused. */
  isUpgraded?: true;
  /** Its tables are the only copy of its rows. */
  lacksLedger?: true;
}

/** The tables of a commit that the next schema lacks. */
export function droppedTables(commit: Commit | undefined, next: Schema): Table[] {
  return (commit?.schema.tables ?? []).filter(({ name }) => !next.tables.some((table) => table.name === name));
}

/** Whether some settings omit a field that a commit may hold. */
export function omitsMore(settings: Remembered, last: Commit | undefined): boolean {
  const omitted = (some: Remembered): string[] => rememberedEntries(some, 'read.omitFields').map(plainName);
  return omitted(settings).some((field) => !omitted(last?.settings ?? {}).includes(field));
}

/** Whether a commit has erased a user or omitted a field that the one before it may still hold. */
export const scrubsSince = (last: Commit | undefined, next: Commit): boolean =>
  next.metRequests.erase === next.number ||
  next.erasures.digest !== last?.erasures.digest ||
  omitsMore(next.settings, last);

/** The files of every table, in every format. */
export const filesOf = (parts: readonly Part[]): TableFile[] => parts.flatMap(({ files }) => files);

export const spillsOf = (parts: readonly Part[]): IndexRef[] => parts.flatMap(({ spills }) => spills);

/** By `YYYY-MM-DD`, in order. Only the days that have plays are in it. */
export type Days = ReadonlyMap<string, DayTotals>;

export type DayTotals = Omit<DayCounts, 'busiestHash'>;

/** So few plays after so long a silence may have a wrong time, and say nothing of how far the logs have got. */
export const STRAY_PLAYS = { most: 5, silenceMs: 12 * HOUR_MS };

/** The report and the checks ask for the same commit's, and a large lake's take a while. */
const knownDays = new WeakMap<readonly Part[], Days>();

/** Adds up the counts that the parts hold for each day, without reading a table. */
export function daysOf(parts: readonly Part[]): Days {
  if (!knownDays.has(parts)) knownDays.set(parts, addUpDays(parts));
  return knownDays.get(parts)!;
}

function addUpDays(parts: readonly Part[]): Days {
  const byDay = new Map<string, DayCounts[]>();
  for (const { days = {} } of parts)
    for (const [day, counts] of Object.entries(days)) if (!byDay.get(day)?.push(counts)) byDay.set(day, [counts]);
  const inOrder = [...byDay.keys()].sort();
  return new Map(inOrder.map((day) => [day, addUpParts(byDay.get(day)!)]));
}

/** A large day lies in several parts. A user's plays add up over those in which that user is the busiest. */
function addUpParts(parts: readonly DayCounts[]): DayTotals {
  const byBusiestUser = [...groupBy(parts, ({ busiestHash }) => busiestHash).values()];
  return {
    plays: sumOf(parts, ({ plays }) => plays),
    matched: sumOf(parts, ({ matched }) => matched),
    guests: sumOf(parts, ({ guests }) => guests),
    nearRepeats: sumOf(parts, ({ nearRepeats }) => nearRepeats),
    busiest: Math.max(...byBusiestUser.map((same) => sumOf(same, ({ busiest }) => busiest))),
    lastMs: Math.max(...parts.map(({ lastMs }) => lastMs)),
    lastSteadyMs: Math.max(...parts.map(({ lastSteadyMs, lastMs }) => lastSteadyMs ?? lastMs)),
  };
}

/** What is known of the days before a commit. An older format gives only their plays. */
export type EarlierDays = ReadonlyMap<string, Pick<DayTotals, 'plays'> & Partial<DayTotals>>;

/**
 * The time of the newest play, or undefined if there is none. A play with a wrong date must not make the lake look
 * fresh, so one that lies over a day ahead of the clock is passed over, and any other counts as no later than now.
 */
export function newestPlayMs(days: EarlierDays, nowMs: number): number | undefined {
  const lastOfEach = [...days].map(([day, { lastMs }]) => lastMs ?? Date.parse(day));
  const newest = lastOfEach.findLast((ms) => ms <= nowMs + DAY_MS);
  return newest === undefined ? undefined : Math.min(newest, nowMs);
}
