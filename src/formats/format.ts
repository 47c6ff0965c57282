// A table format is one way to lay a commit's tables out for readers. This folder holds the interface, a folder for
// each format, and the list in `formats.ts`. Code outside it loops over formats, and never asks which one it has.
//
// What always holds:
// 1. The lake's commit is the truth. All that a format writes follows from it, and can be written again.
// 2. Every format of a commit has the same rows, in Parquet files of its own.
// 3. `publish` and `expire` can be repeated, and are safe for a run that has lost its lock.
// 4. A format deletes what the job did not write only under `overwrite`.
import type { Batch } from '../columns/batch.js';
import type { Commit, Part, TableFile } from '../commits/commit.js';
import type { Stager } from '../commits/stager.js';
import type { Settings } from '../config/schema.js';
import type { Store, StoredObject } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { Column, Table } from '../tables/table.js';

export type FormatName = 'parquet' | 'delta';

/** The values of a file's partition columns, which the file itself does not hold. */
export type PartitionValues = Record<string, string | null>;

/** A column in a file, with the name of the table's column that it holds. */
export interface FileColumn extends Column {
  holds: string;
}

/** What a format writes one table's files with. */
export interface FileOutput {
  stager: Stager;
  settings: Settings['parquet'];
  /** Makes the bytes of one Parquet file. */
  encode: (rows: Batch, columns: readonly FileColumn[]) => Promise<Buffer>;
}

export interface InspectionRequest {
  /** The newest commit, which is published. */
  commit: Commit | undefined;
  /** Its files, by path. */
  named: ReadonlyMap<string, TableFile>;
  /** The tables of this run, and those of that commit. */
  schema: Schema;
  /** Whether that commit or this run has the format. */
  isInUse: boolean;
}

/** What lies in a format's folders. */
export interface FoundFiles {
  /** The commit's files that are in place at their full size. */
  intact: string[];
  /** Files that no commit needs, and that readers would take for rows. The next commit removes them. */
  untracked: string[];
  /** What would still pass for a table if the format or the table were dropped, and has to be removed then. */
  remainsIfDropped: string[];
  /** A file that the job wrote for a commit which the lake does not have. Its rows may have no other copy. */
  ahead?: string;
  /** Says what another writer has done to the tables, which only `overwrite` may undo. */
  foreign?: string;
}

/** A commit's number, or a time at which the commit was the newest. */
export type Moment = { commit: number } | { ms: number };

/** A commit's version in a format's own numbering, and how far back `--at` can go. */
export interface VersionStatus {
  version: number;
  oldestCommit: number;
  retainDays: number;
}

/** For a format in which earlier commits stay readable for a time. */
export interface OldVersions {
  /** Removes the files that only expired versions need. */
  expire(lake: Store, commit: Commit): Promise<void>;
  /** The number of the commit that was the newest at a moment. Throws a UsageError if it has expired. */
  find(newest: Commit, at: Moment): number;
  status(commit: Commit): VersionStatus;
}

export interface Declaration {
  /** The table's name in SQL, quoted and with its database. */
  name: string;
  /** The clause that says where the table's folder is. */
  location: string;
  /** Whether Athena may work partitions out, in place of listing them. */
  projection: boolean;
}

export interface TableFormat {
  /** As `--formats` takes it. */
  readonly name: FormatName;
  /** As a sentence names it. */
  readonly title: string;

  /** The folder of the lake that holds all of a table's files. */
  folderOf(table: string): string;
  /** Whether each partition is a folder. One reducer then has to write all the rows of a folder of songs. */
  readonly hasPartitionFolders: boolean;
  partitionOf(file: TableFile): PartitionValues;
  /** Stages rows that are in the table's order. Those of a table by time are all of one month. */
  stage(output: FileOutput, table: Table, rows: Batch): Promise<TableFile[]>;
  /** For a format whose readers need a file to open a table that has no rows. */
  stageEmpty?(output: FileOutput, table: Table): Promise<TableFile>;

  /** Whether the format needs a new commit even though no table file changes. */
  needsCommit(last: Commit, found: FoundFiles, settings: Settings): boolean;
  /** The keys that the format adds to the next commit. */
  metadataOf?(next: Commit, last: Commit | undefined, run: { settings: Settings; found: FoundFiles }): Partial<Commit>;
  /** What readers will notice about a commit. `before` is the one before it, if that had this format too. */
  warningsOn?(commit: Commit, before: Commit | undefined): string[];
  /** Names its tables in the warning that they are deleted. */
  describeTables(lake: Store): string;

  /** Shows a commit to readers, once its files are in place. With `overwrite`, it leaves to the next commit what a foreign writer blocks. */
  publish(lake: Store, commit: Commit, options?: { overwrite: boolean }): Promise<void>;
  /** Without this, a file is removed as soon as a commit replaces it. */
  readonly oldVersions?: OldVersions;
  /** It changes nothing. */
  inspect(lake: Store, request: InspectionRequest): Promise<FoundFiles>;
  /** Writes lost metadata again and removes what has expired, unless a new commit has to put the tables right first. */
  tidy?(lake: Store, commit: Commit, found: FoundFiles): Promise<void>;
  /** The keys of the format's own metadata that is damaged or missing. Removing them lets `tidy` or `publish` mend it. */
  findDamage(lake: Store, commit: Commit): Promise<string[]>;
  /** The job's files that a reader of a table finds, without the help of any commit. They have no checksum or count of rows. */
  survey(lake: Store, table: string): Promise<TableFile[]>;

  /** A query for DuckDB that gives the rows of some of a table's files, from a copy of the lake in `folder`. */
  read(table: Table, files: readonly TableFile[], folder: string): string;
  /** The statements that declare a table, in Hive's dialect, which Athena takes. */
  declare(table: Table, commit: Commit, declaration: Declaration): string[];
}

export function filesInFormat(format: TableFormat, parts: readonly Part[], table: string): TableFile[] {
  const prefix = `${format.folderOf(table)}/`;
  return parts.flatMap(({ files }) => files.filter(({ path }) => path.startsWith(prefix)));
}

export const surveyedFile = ({ key, size }: StoredObject): TableFile => ({
  path: key,
  bytes: size,
  rows: 0,
  checksum: '',
});
