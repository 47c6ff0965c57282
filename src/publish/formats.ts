// The three table formats, and a commit's files and sizes across those that it has.
import { sumOf } from '../collections.js';
import type { FormatList } from '../config/lake-settings.js';
import { rememberedValue } from '../config/remembered.js';
import type { Commit, Part, TableFile } from '../ledger/commits/commit.js';
import type { TableSize, TableSizes } from '../telemetry/run-report.js';
import { deltaFormat } from './delta/format.js';
import { filesInFormat, sizeOfFiles, type TableFormat } from './format.js';
import { icebergFormat } from './iceberg/format.js';
import { plainFormat } from './plain.js';
import { isWithin } from '../store/location.js';
import { OWN_FOLDER } from '../store/store.js';
import type { Schema } from '../tables/schema.js';

/** Where a lake has several, queries read the last, as its files are fewer. */
export const FORMATS: readonly TableFormat[] = [plainFormat, deltaFormat, icebergFormat];

export const formatsIn = (list: FormatList): TableFormat[] =>
  FORMATS.filter(({ name }) => list.split(',').includes(name));

export const formatListOf = (commit: Commit | undefined): FormatList => listOfFormats(formatsOf(commit));

export const formatsOf = (commit: Commit | undefined): TableFormat[] =>
  formatsIn(rememberedValue(commit?.settings ?? {}, 'formats'));

export const listOfFormats = (formats: readonly TableFormat[]): FormatList => formats.map(({ name }) => name).join();

export const droppedFormats = (last: Commit, next: Commit): TableFormat[] =>
  formatsOf(last).filter((format) => !formatsOf(next).includes(format));

/** The oldest commit that a format lets `--at` read. */
export const oldestReadableIn = ({ oldVersions }: TableFormat, newest: Commit): number =>
  oldVersions?.readable(newest).versions[0]!.number ?? newest.number;

/** The format that queries read. */
export const readingFormatOf = (commit: Commit): TableFormat => formatsOf(commit).at(-1)!;

/** Files that hold each of a table's rows once. */
export const filesToRead = (commit: Commit, table: string): TableFile[] =>
  filesInFormat(readingFormatOf(commit), commit.parts, table);

export const filesInAllFormats = (parts: readonly Part[], table: string): TableFile[] =>
  FORMATS.flatMap((format) => filesInFormat(format, parts, table));

/** A format with old versions has a folder of its own name, and never changes a file there. */
export const isReplacedInPlace = ({ path }: TableFile): boolean =>
  !FORMATS.some(({ name, oldVersions }) => oldVersions && path.startsWith(`${name}/`));

/** Whether a place lies where only the job may write. Both locations are canonical. */
export function isInOwnFolders(place: string, lake: string, { tables }: Schema): boolean {
  const ofTables = FORMATS.flatMap((format) => tables.map(({ name }) => format.folderOf(name)));
  return [...ofTables, OWN_FOLDER].some((folder) => isWithin(place, `${lake}/${folder}`));
}

/** `files` and `bytes` count all formats. */
export function sizeOfTable(parts: readonly Part[], table: string): TableSize {
  const byFormat = FORMATS.map((format) => filesInFormat(format, parts, table));
  const inOneFormat = byFormat.findLast(({ length }) => length > 0) ?? [];
  return { ...sizeOfFiles(byFormat.flat()), rows: sumOf(inOneFormat, ({ rows }) => rows) };
}

export function sizesOfTable(parts: readonly Part[], table: string, formats: readonly TableFormat[]): TableSizes {
  const sizes: TableSizes = { ...sizeOfTable(parts, table), formats: {} };
  for (const format of formats) {
    const { files, bytes } = sizeOfFiles(filesInFormat(format, parts, table));
    sizes.formats[format.name] = { files, bytes };
  }
  return sizes;
}
