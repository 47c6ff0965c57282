import { sumOf } from '../collections/counts.js';
import type { KeyRange } from '../collections/ranges.js';
import type { Formats } from '../config/format-settings.js';
import type { Settings } from '../config/schema.js';
import type { FileFacts } from '../formats/delta/file-facts.js';
import { deltaFolder } from '../formats/delta/layout.js';
import type { DeltaFile, DeltaHistory, DeltaTables } from '../formats/delta/versions.js';
import { folderValues } from '../tables/folders.js';
import type { Layout } from '../tables/schema.js';
import type { TableName } from '../tables/table.js';
import type { Numbered } from './commit-log.js';
import { numbered } from './own-files.js';
import type { Extent, IndexRef } from '../stored-rows/files/extents.js';
import { stagingFolder } from './staging.js';

export interface TableFile {
  /** Its key once published. */
  path: string;
  rows: number;
  bytes: number;
  checksum: string;
  /** For a file of songs: a digest of its rows and settings, which spares encoding it again. */
  content?: string;
  /** Where it starts in its pack, if it was staged in one. */
  packedAt?: number;
  /** For a file of a Delta table. */
  delta?: FileFacts;
}

/** `plays` gives songplays and time. `catalogue` is the winning songs, from which `songs` makes the table's folders. */
export type PartKind = 'plays' | 'users' | 'artists' | 'catalogue' | 'songs' | 'empty';

/** What one reducer made of one range of keys. In format 1 it has only `files`, `rowsIn` and `matched`. */
export interface Part {
  kind: PartKind;
  range: KeyRange;
  files: TableFile[];
  /** Stored rows that went in when it was made. */
  rowsIn: number;
  /** Plays that found their song. */
  matched: number;
  /** For the catalogue: its winners. */
  songs?: number;
  /** What later runs build on: its winners, or the titles that its plays name. */
  spills: IndexRef[];
}

/** The settings that decide what the table files hold. A change makes every part again, with no parsing. */
export interface TableSettings extends Pick<Settings, 'parquet' | 'repairText'> {
  partitionRows: number;
  formats: Formats;
}

/** One page of the ledger. */
export interface ManifestRef extends Extent {
  /** About how much it holds, in files. */
  weight: number;
  /** When the plays of its segments were. */
  times?: KeyRange;
  hasSongs: boolean;
}

/** Files that are gone from the input, and the records that the lake stores for them. */
export interface MissingFiles {
  files: number;
  rows: number;
  /** A few folders that all of them were in or below. */
  folders: string[];
}

/** What the tables were made from. */
export interface History {
  pages: ManifestRef[];
  /** Whether a run that names no policy keeps the rows of missing files. */
  keeps: boolean;
  kept: MissingFiles;
  held: MissingFiles;
  /** A digest of the ids that no stored row has. */
  erased: string;
  /** How many they are. It never falls, so it shows when some have been lost. */
  erasedUsers: number;
  /** The rows were taken from format 1 tables, and have not been compared with any input yet. */
  awaitsInput?: true;
  build: string;
  settings: TableSettings;
}

export interface Commit extends Numbered {
  format: number;
  layout: Layout;
  /** Between them, every file of all five tables. */
  parts: Part[];
  /** Keys that publishing removes: files that this commit drops, any that `overwrite` allowed, and met requests. */
  removes: string[];
  /** Absent in format 1. */
  history?: History;
  /** Absent without Delta tables. */
  delta?: DeltaHistory;
}

export const formatsOf = (commit: Commit | undefined): Formats => commit?.history?.settings.formats ?? 'parquet';

/** Every file of both formats, or those of one plain table. */
export const filesOf = (parts: readonly Part[], table?: TableName): TableFile[] =>
  parts.flatMap(({ files }) => (table ? files.filter(({ path }) => path.startsWith(`${table}/`)) : files));

/** The files of all Delta tables, or of one. */
export function deltaFilesOf(parts: readonly Part[], table?: TableName): (TableFile & DeltaFile)[] {
  const isWanted = (file: TableFile): file is TableFile & DeltaFile =>
    file.delta !== undefined && (table === undefined || file.path.startsWith(`${deltaFolder(table)}/`));
  return parts.flatMap(({ files }) => files.filter(isWanted));
}

export const deltaTablesOf = ({ delta, parts }: Commit): DeltaTables | undefined =>
  delta && { history: delta, files: deltaFilesOf(parts) };

/** Files that hold each of a table's rows once: the Delta table's if there are any, as those are fewer. */
export function filesToRead(parts: readonly Part[], table: TableName): TableFile[] {
  const inDelta = deltaFilesOf(parts, table);
  return inDelta.length > 0 ? inDelta : filesOf(parts, table);
}

export const filesInBothFormats = (parts: readonly Part[], table: TableName): TableFile[] => [
  ...filesOf(parts, table),
  ...deltaFilesOf(parts, table),
];

/** The values of the columns that a file leaves to its folders, or to the Delta log. */
export const partitionOf = ({ path, delta }: TableFile): Record<string, string | null> =>
  delta?.partitionValues ?? folderValues(path);

/** `files` and `bytes` count both formats. */
export interface TableSize {
  rows: number;
  files: number;
  bytes: number;
}

export function sizeOfTable(parts: readonly Part[], table: TableName): TableSize {
  const rows = sumOf(filesToRead(parts, table), (file) => file.rows);
  const files = filesInBothFormats(parts, table);
  return { rows, files: files.length, bytes: sumOf(files, ({ bytes }) => bytes) };
}

/** An attempt's name is random, so no file name is ever used twice. */
export const fileName = (commitNumber: number, attempt: string, index: number): string =>
  `part-${numbered(commitNumber)}-${attempt}-${index}.parquet`;

/** The commit that a file was written for, if its name is one of this job's. */
export function commitOfFile(path: string): number | undefined {
  const number = /\/part-(\d+)-[0-9a-f]+-\d+\.parquet$/.exec(path)?.[1];
  return number === undefined ? undefined : Number(number);
}

export type Staging = Pick<Commit, 'number' | 'runId'>;

export const stagedFiles = ({ number, runId }: Staging): string => `${stagingFolder(number, runId)}/files`;

/** The file itself, or its pack. Each attempt has a folder, as writers that share one on a disk wait for each other. */
export function stagedKey(staging: Staging, { path, packedAt }: Pick<TableFile, 'path' | 'packedAt'>): string {
  const name = path.slice(path.lastIndexOf('/') + 1);
  const attempt = name.split('-')[2];
  return `${stagedFiles(staging)}/${attempt}/${packedAt === undefined ? name : 'pack'}`;
}
