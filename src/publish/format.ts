// A table format is one way to lay a commit's tables out for readers. This folder holds the interface, a folder for
// each format, and the list in `formats.ts`. Code outside it loops over formats, and never asks which one it has.
//
// What always holds:
// 1. The lake's commit is the truth. All that a format writes follows from it, and can be written again.
// 2. Every format of a commit has the same rows, in Parquet files of its own.
// 3. `publish` can be repeated. Both it and removing what has expired are safe for a run that has lost its lock.
// 4. A format deletes what the job did not write only under `overwrite`.
import type { TableInput } from '@aws-sdk/client-glue';
import { sumOf } from '../collections.js';
import type { Batch } from '../columns/batch.js';
import type { FormatName } from '../config/lake-settings.js';
import type { Settings } from '../config/schema.js';
import type { Commit, Part, TableFile } from '../ledger/commits/commit.js';
import type { Stager } from '../ledger/commits/staging.js';
import type { Store, StoredObject } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { Column, Table } from '../tables/table.js';
import type { TableSize } from '../telemetry/run-report.js';
import type { ParquetColumn } from './parquet/writer.js';
import type { VersionHistory } from './versions.js';

/** The values of a file's partition columns, which the file itself does not hold. */
export type PartitionValues = Record<string, string | null>;

/** A column in a file, with the name of the table's column that it holds. */
export interface FileColumn extends Column, Pick<ParquetColumn, 'fieldId' | 'inMicros'> {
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
  /** The format's metadata does not follow from the lake's commits, so the next commit has to put it right. */
  needsResync?: true;
}

/** A commit's number, or a time at which the commit was the newest. */
export type Moment = { commit: number } | { ms: number };

/** For a format in which earlier commits stay readable for a time. */
export interface OldVersions {
  /** What the format calls one. */
  readonly term: string;
  /** The keys that only expired versions need, each before those that its file names. */
  findExpired(lake: Store, commit: Commit): Promise<string[]>;
  /** The versions that can be read now. */
  readable(newest: Commit): VersionHistory;
  /** A commit's version in the format's own numbering. */
  newest(commit: Commit): number;
}

/** One table in one format, as a catalogue is to know it. */
export interface DeclaredTable {
  format: TableFormat;
  table: Table;
  commit: Commit;
  database: string;
  /** The table's own name, or that with the format's at its end. */
  name: string;
  /** Of its folder, without a slash at the end. */
  location: string;
  /** Whether an engine may work partitions out, in place of listing them. */
  projection: boolean;
}

/** How each engine is told of a table. */
export interface Declarations {
  /** Statements in Hive's dialect. Absent where Athena has none for a table that exists already. */
  athena?(declared: DeclaredTable): string[];
  /** The usual name of the catalogue whose connector reads the format. */
  readonly trinoCatalog: string;
  trino(declared: DeclaredTable, catalog: string): string[];
  /** What follows FROM in a query of the newest rows. */
  duckdb(declared: DeclaredTable): string;
  /** What sets the format apart in Glue. */
  glue(declared: DeclaredTable): Omit<TableInput, 'Name'>;
  /** Each partition's values by its location, if Glue has to list them. */
  gluePartitions?(declared: DeclaredTable): Map<string, string[]>;
  /** What stays to be done by hand after each run, when a table was declared by a statement. */
  readonly caveat?: string;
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
  needsCommit(last: Commit, found: FoundFiles): boolean;
  /** The keys that the format adds to the next commit. */
  metadataOf?(next: Commit, last: Commit | undefined, found: FoundFiles): Partial<Commit>;
  /** The keys that it adds to a commit which does not have the format. */
  metadataIfUnused?(last: Commit | undefined): Partial<Commit>;
  /** What readers will notice about a commit. */
  warningsOn?(commit: Commit): string[];
  /** Names its tables in the warning that they are deleted. */
  describeTables(lake: Store): string;

  /** Shows a commit to readers, once its files are in place. With `overwrite`, it leaves to the next commit what a foreign writer blocks. */
  publish(lake: Store, commit: Commit, options?: { overwrite: boolean }): Promise<void>;
  /** Without this, readers take every file in a table's folder, so a commit replaces files in place. */
  readonly oldVersions?: OldVersions;
  /** It changes nothing. */
  inspect(lake: Store, request: InspectionRequest): Promise<FoundFiles>;
  /** Writes lost metadata again, and resolves to the keys that have expired. It is not for tables that need a resync. */
  tidy?(lake: Store, commit: Commit, found: FoundFiles): Promise<string[]>;
  /** The keys of the format's own metadata that is damaged or missing. Removing them lets `tidy` or `publish` mend it. */
  findDamage(lake: Store, commit: Commit): Promise<string[]>;
  /** The job's files that a reader of a table finds, without the help of any commit. They have no checksum or count of rows. */
  survey(lake: Store, table: string): Promise<TableFile[]>;

  /** A query for DuckDB that gives the rows of some of a table's files, from a copy of the lake in `folder`. */
  read(table: Table, files: readonly TableFile[], folder: string): string;
  readonly declare: Declarations;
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

export const sizeOfFiles = (files: readonly Pick<TableFile, 'rows' | 'bytes'>[]): TableSize => ({
  rows: sumOf(files, ({ rows }) => rows),
  files: files.length,
  bytes: sumOf(files, ({ bytes }) => bytes),
});
