// What the controller and the workers tell each other. The controller splits a stage into units of work, and writes a
// task file with some units for each worker. The worker stores one result for each unit.
//
// What always holds:
// 1. Tasks and results are plain data, and go only through the store.
// 2. A unit can be done twice, even at the same time. The first result to be created is the one that counts.
// 3. No unit changes what readers see, except those of `publish`, which follow the commit.
import pMap from 'p-map';
import type { Counts, KeyRange } from '../collections.js';
import type { Remembered } from '../config/remembered.js';
import type { S3Settings } from '../config/schema.js';
import { JobError } from '../errors.js';
import type { InputFile } from '../input/packed-files.js';
import type { InputProfile } from '../input/records/keys.js';
import type { IndexRef, Part, SongCorrection, TableFile, TableSettings } from '../ledger/commits/commit.js';
import { putOwnFresh, tryReadOwn } from '../ledger/commits/own-files.js';
import type { Staging } from '../ledger/commits/staging.js';
import type { Compared, Comparison } from '../ledger/compare.js';
import type { Compaction } from '../ledger/plan-compaction.js';
import type { Compacted } from '../ledger/row-files/compact.js';
import type { RowSettings } from '../ledger/row-files/mapping.js';
import type { SectionRef } from '../ledger/row-files/read-rows.js';
import type { KeyedRef } from '../ledger/row-files/section-finder.js';
import type { Segment } from '../ledger/segment.js';
import type { Stores } from '../store/location.js';
import { type ByteRange, locate, type Move, type Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { InputKind, Table } from '../tables/table.js';
import type { PathUse } from '../telemetry/run-report.js';

/** The input of one mapper: whole files, or one piece of a large file. */
export interface Slice {
  kind: InputKind;
  parserVersion: string;
  root: string;
  files: InputFile[];
  range?: ByteRange;
}

export interface Mapped {
  runId: string;
  segment: Segment;
  /** For a piece of a file: its line feeds. */
  lines: number;
  profile: InputProfile;
}

/** Some entries of a segment lose the records that some sections have. */
export interface Withdrawal {
  /** The indexes of those entries. */
  files: number[];
  /** A record goes if any step has it in `against`, and not in `except` too. */
  steps: { against: KeyedRef[]; except: KeyedRef[] }[];
}

export interface Remapping {
  segment: Segment;
  /** For a repair: the records that cannot be read are left out. */
  mayBeDamaged?: boolean;
  /** The segment is left as it is unless it holds a user who is being erased. */
  isOnlyForErasure?: boolean;
  /** These records move to entries of their own, which end with this commit. */
  withdrawal?: Withdrawal;
}

export interface Remapped {
  /** One for each segment of the unit. Null for one that was to lose some records or users, and has none of them. */
  segments: (Segment | null)[];
  paths: PathUse[];
}

/** Table files whose rows become stored rows, as far as the lake lacks them. */
export interface Import {
  table: 'events' | 'songplays' | 'songs' | 'artists' | 'users';
  files: TableFile[];
  /** The files of users for plays, and of artists for songs. */
  details: TableFile[];
  /** The records that the lake has. */
  known: KeyedRef[];
  /** The stored names of the declared columns whose fields a repair has had to guess. */
  guessedColumns?: string[];
  /** For users: those of them that are no newer than the table, and the time of the first. */
  earlier?: { sections: SectionRef[]; oldestMs: number };
}

export interface Imported {
  segment: Segment;
  /** The table files that could not be read. */
  damaged: string[];
}

/** The input of one reducer: the rows of one stream whose keys lie in a range. */
export interface Partition {
  /** The kind of the part that it becomes. */
  kind: string;
  range: KeyRange;
  weight: number;
  sections: SectionRef[];
  /** The latest record of each key at the last commit. Unless they are still valid, `sections` holds every record. */
  previous?: { sections: SectionRef[]; isValid: boolean };
  /** For plays: songs by their join keys, among them all that the plays can match. */
  songs?: KeyedRef[];
  /** For the catalogue: about how many reducers will each want a range of what it spills. */
  fanOut?: number;
  /** The published files of its range. It keeps those that it would write again. */
  replaces: TableFile[];
}

export interface SongChanges {
  /** Those at which a song came, went or changed, or an artist lost a name. */
  joinKeys: number[];
  /** The artists that gained a name, with its join key. */
  newArtists: { key: number; id: string }[];
  /** The keys of the folders of those songs. */
  folders: number[];
}

export interface Reduced {
  part: Part;
  /** Rows that the table loses with files that are dropped. */
  droppedRows: number;
  /** For the catalogue. Without it, anything may have changed. */
  changes?: SongChanges;
  /** The declared columns that have a value in some row, as `table.column`. */
  filledColumns?: string[];
  /** The join keys of the titles of its plays that `--matches` has. */
  correctedKeys?: number[];
}

/** Asks which parts of plays have one of the join keys that changed. */
export interface Impact {
  changes: Omit<SongChanges, 'folders'>;
  /** For each part: the spills with its join keys. */
  parts: IndexRef[][];
}

/** The songs with one range of join keys, and the keys in that range that each partition of plays looks for. */
export interface Match {
  range: KeyRange;
  songs: SectionRef[];
  wantedKeys: SectionRef[][];
}

/** A row of a user in a tag whose ids do not tell. */
export interface ListedRow {
  key: string;
  /** Absent for a row of `users`. */
  time?: number;
  keepsPlay: boolean;
}

/** What a tag loses. */
export interface Scrub {
  /** The tag's own. */
  settings: Remembered;
  /** The fields that are newly omitted. */
  omitted: string[];
  /** Without it, the rows that have the id of a user who is being erased. */
  rows?: ListedRow[];
}

/** The files of one part, in the order of the tables. They are either copied for a new tag, or are a tag's and are scrubbed. */
export interface TagWork {
  tables: { table: Table; files: TableFile[] }[];
  scrub?: Scrub;
}

/** Each stage's unit of work, and what it gives. The name of a stage is part of its Job's, and has at most 7 letters. */
export interface Stages {
  map: { unit: Slice; result: Mapped };
  import: { unit: Import; result: Imported };
  remap: { unit: Remapping[]; result: Remapped };
  compare: { unit: Comparison; result: Compared };
  copy: { unit: Move; result: object };
  count: { unit: TableFile[]; result: { plays: Counts } };
  compact: { unit: Compaction[]; result: Compacted };
  combine: { unit: Partition; result: { spills: IndexRef[] } };
  dedupe: { unit: Partition; result: Reduced };
  impact: { unit: Impact; result: { isAffected: boolean[] } };
  collect: { unit: Partition; result: { joinKeys: IndexRef[] } };
  match: { unit: Match; result: { songs: KeyedRef[][] } };
  reduce: { unit: Partition; result: Reduced };
  tag: { unit: TagWork; result: { files: TableFile[] } };
  publish: { unit: TableFile[]; result: { lost: string[] } };
}

export type Stage = keyof Stages;
export type UnitOf<S extends Stage> = Stages[S]['unit'];
export type ResultOf<S extends Stage> = Stages[S]['result'];

/** What a worker stores for a unit. */
export interface TaskOutcome<S extends Stage> {
  /** Absent when the objects in `damaged` could not be read. */
  result?: ResultOf<S>;
  damaged?: string[];
  /** The S3 requests that it took. */
  requests?: Counts;
}

/** What is the same for every task of a run. */
export interface TaskSettings extends TableSettings, RowSettings {
  /** What the lake remembers of the way to its input. */
  inputAccess: Partial<S3Settings['input']>;
  /** For the stages that join plays: the corrections of `--matches`, in each form that a play may have them. */
  matches?: SongCorrection[];
}

export interface TaskFile<S extends Stage = Stage> {
  stage: S;
  build: string;
  staging: Staging;
  schema: Schema;
  settings: TaskSettings;
  units: { unit: UnitOf<S>; resultKey: string }[];
}

/** What a unit of work has at hand. */
export interface TaskContext extends Pick<TaskFile, 'staging' | 'schema' | 'settings'> {
  stores: Stores;
  lake: Store;
}

/**
 * Each task has a file of its own. Where each write is a request, tasks that are few and small share one, although each
 * of them then has to parse it all.
 */
const SHARED_FILE = { name: 'all.json', mostTasks: 32, mostChars: 4 * 2 ** 20 };
const FILES_AT_ONCE = 8;

/** The units of every task, by its index. */
interface SharedTaskFile<S extends Stage> extends Omit<TaskFile<S>, 'units'> {
  shares: TaskFile<S>['units'][];
}

export async function writeTaskFiles<S extends Stage>(
  lake: Store,
  folder: string,
  { shares, ...common }: SharedTaskFile<S>,
  signal: AbortSignal,
): Promise<void> {
  let chars = 0;
  const fitInOne =
    !lake.hasFreeMoves &&
    shares.length <= SHARED_FILE.mostTasks &&
    shares.every((units) => (chars += JSON.stringify(units).length) <= SHARED_FILE.mostChars);
  if (fitInOne) return putOwnFresh(lake, `${folder}/${SHARED_FILE.name}`, { ...common, shares });
  const write = (units: TaskFile<S>['units'], index: number): Promise<void> =>
    putOwnFresh(lake, `${folder}/${index}.json`, { ...common, units });
  await pMap(shares, write, { concurrency: Math.min(lake.concurrency, FILES_AT_ONCE), signal });
}

export async function readTaskFile(lake: Store, folder: string, index: number): Promise<TaskFile> {
  const shared = await tryReadOwn<SharedTaskFile<Stage>>(lake, `${folder}/${SHARED_FILE.name}`);
  const task = shared
    ? { ...shared, units: shared.shares[index]! }
    : await tryReadOwn<TaskFile>(lake, `${folder}/${index}.json`);
  if (!task)
    throw new JobError(`The task ${index} in ${locate(lake, folder)} is gone: a later run has committed. Run again.`);
  return task;
}
