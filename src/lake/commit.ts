import { sumOf } from '../counts.js';
import type { Layout } from '../tables/star.js';
import type { TableName } from '../tables/table.js';
import type { Numbered } from './commit-log.js';
import { numbered } from './own-files.js';
import { stagingFolder } from './staging.js';

export interface TableFile {
  /** Its key once published. */
  path: string;
  rows: number;
  bytes: number;
  checksum: string;
}

/** What one partition of the reduce stage gave. */
export interface Part {
  /** Of everything that the files depend on. */
  digest: string;
  files: TableFile[];
  /** Spilled rows that went in. */
  rowsIn: number;
  /** Plays that found their song. */
  matched: number;
}

export interface Commit extends Numbered {
  layout: Layout;
  /** Between them, every file of all five tables. */
  parts: Part[];
  /** Keys that publishing removes: the last commit's files that this one drops, and any that `overwrite` allowed. */
  removes: string[];
}

export const filesOf = (parts: readonly Part[], table?: TableName): TableFile[] =>
  parts.flatMap(({ files }) => (table ? files.filter(({ path }) => path.startsWith(`${table}/`)) : files));

export interface TableSize {
  rows: number;
  files: number;
  bytes: number;
}

export function sizeOfTable(parts: readonly Part[], table: TableName): TableSize {
  const files = filesOf(parts, table);
  return { rows: sumOf(files, ({ rows }) => rows), files: files.length, bytes: sumOf(files, ({ bytes }) => bytes) };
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

/** Each attempt has a folder, as writers that share one on a disk wait for each other. */
export function stagedKey(staging: Staging, path: string): string {
  const name = path.slice(path.lastIndexOf('/') + 1);
  return `${stagedFiles(staging)}/${name.split('-')[2]}/${name}`;
}
