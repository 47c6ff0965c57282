// What the controller and the workers tell each other, all of it through the store.
import type { Counts } from '../collections/counts.js';
import type { KeyRange } from '../collections/ranges.js';
import type { Settings } from '../config/schema.js';
import type { InputFile } from '../input/discover.js';
import type { InputKind } from '../input/records.js';
import type { Part, PartKind, Staging, TableFile, TableSettings } from '../commits/commit.js';
import type { Extent, IndexRef } from '../stored-rows/files/extents.js';
import type { Segment } from '../stored-rows/segment.js';
import type { ByteRange, Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import type { TableName } from '../tables/table.js';

/** A section to read. For rows from the input, the lists hold values of the column `file`. */
export interface SectionRef extends Extent {
  /** Files whose rows do not count. */
  masked?: number[];
  /** Those of them whose rows counted until current. */
  leaving?: number[];
}

/** The input of one mapper: whole files, or one piece of a large file. */
export interface Slice {
  kind: InputKind;
  recipe: string;
  root: string;
  files: InputFile[];
  range?: ByteRange;
  /** The keys of files that the lake can do without, should they be archived. */
  optional?: string[];
}

export interface Mapped {
  runId: string;
  segment: Segment;
  /** For a piece of a file: its line feeds. */
  lines: number;
}

/** Table files whose rows become stored rows, as far as tonight's input lacks them. */
export interface Import {
  table: Extract<TableName, 'songplays' | 'songs' | 'artists'>;
  files: TableFile[];
  /** The files of users for plays, and of artists for songs. */
  details: TableFile[];
  /** CurrentInput's records. Sections of plays say which times they span. */
  parsed: (SectionRef & { times?: KeyRange })[];
}

export interface Rewrite {
  /** Each of these becomes one segment. */
  jobs: { segments: Segment[]; isOnlyForErasure: boolean }[];
}

export interface Rewritten {
  /** For each job: its segment, or null if it was left as it is. */
  segments: (Segment | null)[];
  /** The days on which the tables lose plays of erased users. */
  erasedDays: number[];
}

/** The input of one reducer: the rows of one kind whose keys lie in a range. */
export interface Partition {
  kind: Exclude<PartKind, 'empty'>;
  range: KeyRange;
  weight: number;
  sections: SectionRef[];
  /** Last night's winners, and whether they still stand. If not, `sections` holds every record. */
  winners?: { sections: SectionRef[]; stand: boolean };
  /** For plays: songs from `titles`, among them all that the plays can match. */
  songs?: SectionRef[];
  /** For the catalogue: about how many reducers will each want a range of what it spills. */
  fanOut?: number;
  /** Published files, of which it keeps those that it would write again. */
  replaces: TableFile[];
}

/** Keys of `titles` and of the songs' folders at which a winner came, went or changed. */
export interface SongChanges {
  titles: number[];
  folders: number[];
}

export interface Reduced {
  part: Part;
  /** Rows that the table loses with files that are dropped. */
  droppedRows: number;
  /** For the catalogue. Without it, anything may have changed. */
  changes?: SongChanges;
}

/** Asks which parts of plays have heard one of these titles. */
export interface Reach {
  titles: number[];
  heard: IndexRef[][];
}

/** One range of `titles`, against what each partition of plays has heard in it. */
export interface Match {
  range: KeyRange;
  titles: SectionRef[];
  heard: SectionRef[][];
}

/** Each stage's unit of work, and what it gives. */
export interface Stages {
  map: { unit: Slice; result: Mapped };
  import: { unit: Import; result: { segment: Segment; damaged: string[] } };
  rewrite: { unit: Rewrite; result: Rewritten };
  choose: { unit: Partition; result: Reduced };
  reach: { unit: Reach; result: { isReached: boolean[] } };
  listen: { unit: Partition; result: { heard: IndexRef[] } };
  match: { unit: Match; result: { songs: SectionRef[][] } };
  reduce: { unit: Partition; result: Reduced };
  publish: { unit: { files: TableFile[] }; result: { lost: string[] } };
}

export type Stage = keyof Stages;
export type UnitOf<S extends Stage> = Stages[S]['unit'];
export type ResultOf<S extends Stage> = Stages[S]['result'];

/** What a worker stores for a unit. The first to be created is the one that counts. */
export interface TaskOutcome<S extends Stage> {
  /** Absent when these spills were damaged. */
  result?: ResultOf<S>;
  damaged?: string[];
  /** The S3 requests that it took. */
  requests: Counts;
}

/** What is the same for every task of a run. */
export interface TaskSettings extends TableSettings, Pick<Settings, 'read'> {
  /** The marks of erased users. */
  erased: readonly string[];
}

export interface TaskFile<S extends Stage = Stage> {
  stage: S;
  build: string;
  staging: Staging;
  settings: TaskSettings;
  units: { unit: UnitOf<S>; resultKey: string }[];
}

/** What a unit of work has at hand. */
export interface TaskContext extends Pick<TaskFile, 'staging' | 'settings'> {
  stores: Stores;
  lake: Store;
}
