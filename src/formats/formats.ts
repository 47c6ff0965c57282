import { sumOf } from '../collections/counts.js';
import type { Commit, Part, TableFile } from '../commits/commit.js';
import type { FormatList } from '../config/format-settings.js';
import type { Settings } from '../config/schema.js';
import { deltaFormat } from './delta/format.js';
import { filesInFormat, type TableFormat } from './format.js';
import { plainFormat } from './plain/format.js';

/** Where a lake has several, queries read the last, as its files are fewer. */
export const FORMATS: readonly TableFormat[] = [plainFormat, deltaFormat];

export const formatsIn = (list: FormatList): TableFormat[] =>
  FORMATS.filter(({ name }) => list.split(',').includes(name));

/** A lake that is new, or of format 1, has plain Parquet. */
export const formatListOf = (commit: Commit | undefined): FormatList => commit?.history?.settings.formats ?? 'parquet';

export const formatsOf = (commit: Commit | undefined): TableFormat[] => formatsIn(formatListOf(commit));

/** The formats that a run writes. */
export const chosenFormats = ({ formats }: Pick<Settings, 'formats'>, last: Commit | undefined): FormatList =>
  formats === 'auto' ? formatListOf(last) : formats;

/** The format that queries read. */
export const readingFormatOf = (commit: Commit): TableFormat => formatsOf(commit).at(-1)!;

/** Files that hold each of a table's rows once. */
export const filesToRead = (commit: Commit, table: string): TableFile[] =>
  filesInFormat(readingFormatOf(commit), commit.parts, table);

export const filesInAllFormats = (parts: readonly Part[], table: string): TableFile[] =>
  FORMATS.flatMap((format) => filesInFormat(format, parts, table));

/** `files` and `bytes` count all formats. */
export interface TableSize {
  rows: number;
  files: number;
  bytes: number;
}

export function sizeOfTable(parts: readonly Part[], table: string): TableSize {
  const byFormat = FORMATS.map((format) => filesInFormat(format, parts, table));
  const inOneFormat = byFormat.findLast(({ length }) => length > 0) ?? [];
  const files = byFormat.flat();
  return {
    rows: sumOf(inOneFormat, ({ rows }) => rows),
    files: files.length,
    bytes: sumOf(files, ({ bytes }) => bytes),
  };
}
