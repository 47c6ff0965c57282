// Plain Parquet: a folder for each table with Hive's partition folders inside, as Spark writes them. Readers take
// every file that they find there, so a folder holds the files of one commit and nothing else.
//
// No order of two writes can exchange one file for another unseen. So a row stays under one file name: a part keeps
// its rows as it grows (`cutAround`), and its new file is moved onto the name of the old one (`takeOverNames`).
import { groupBy } from '../collections.js';
import { Batch, rowRange } from '../columns/batch.js';
import { DataError } from '../errors.js';
import { checksumOf, digestOf, jsonOfRow } from '../identity.js';
import { type Commit, filesOf, type TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { commitOfFile, filesMadeFor } from '../ledger/commits/staging.js';
import { listAll, locate, type Store } from '../store/store.js';
import { mainTableOf } from '../tables/schema.js';
import {
  type Column,
  EMPTY_TABLE,
  folderName,
  folderValues,
  growsWithEvents,
  MAX_FOLDER_BYTES,
  partitionColumnsOf,
  type Table,
} from '../tables/table.js';
import { countOf } from '../text.js';
import {
  type FileOutput,
  filesBelow,
  type FoundFiles,
  type InspectionRequest,
  surveyedFile,
  type TableFormat,
} from './format.js';
import { selectFromFiles } from './sql.js';

export const plainFormat: TableFormat = {
  name: 'parquet',
  title: 'plain Parquet',
  hasPartitionFolders: true,
  folderOf: (table) => table,
  partitionOf: ({ path }) => folderValues(path),
  stage: stageFolders,
  async publish(lake, commit) {
    const missing = await findMissingMarkers(lake, commit);
    for (const marker of missing.filter((key) => key !== NUMBERED_MARKER)) await lake.put(marker, Buffer.alloc(0));
    if (missing.includes(NUMBERED_MARKER) || filesMadeFor(commit, commit.parts).length > 0)
      await lake.put(NUMBERED_MARKER, Buffer.from(markerText(commit.number)));
  },
  read: (table, files, folder) => selectFromFiles(table, files, folder, { inFolders: partitionColumnsOf(table) }),
  inspect: inspectFolders,
  async findDamage(lake, commit) {
    const damaged = (await readMarkedCommit(lake)) === undefined ? [NUMBERED_MARKER] : [];
    return [...(await findMissingMarkers(lake, commit)), ...damaged];
  },
  survey: async (lake, table) => (await listAll(lake, table)).filter(({ key }) => commitOfFile(key)).map(surveyedFile),
};

/** 64 bits tell two versions of one folder apart, and keep the commit small. */
const CONTENT_DIGITS = 16;

/** Stages one file for each folder that the rows fall in. */
async function stageFolders(
  { stager, settings, encode }: FileOutput,
  table: Table,
  batch: Batch,
): Promise<TableFile[]> {
  const columns = plainColumns(table, settings.partitionColumnsInFiles);
  const folders = groupByFolder(table, batch);
  // Such a table can have a file for nearly every row, of which a run changes few. Comparing rows spares encoding them.
  const hasSmallFiles = !growsWithEvents(table) && table.partitionBy.length > 0;
  const writerVersion = digestOf([table.version, settings, columns.map(({ name, type }) => [name, type])]);
  const jsonAt = (row: number): string => jsonOfRow(batch.vectors.map((vector) => vector.get(row)));
  const files: TableFile[] = [];
  for (const [folder, rows] of folders) {
    const content = hasSmallFiles
      ? digestOf([writerVersion, Array.from(rows, jsonAt)]).slice(0, CONTENT_DIGITS)
      : undefined;
    let file = content && stager.published(folder, content);
    if (!file) {
      const body = await encode(folders.size === 1 ? batch : batch.take(Uint32Array.from(rows)), columns);
      file = await stager.stage(folder, rows.length, body, { content, replacesInPlace: true });
    }
    files.push(file);
  }
  return files;
}

/** Stages a file with the columns and no rows, without which readers cannot open an empty table. */
export async function stageEmptyFile({ stager, settings, encode }: FileOutput, table: Table): Promise<TableFile> {
  // pyarrow cannot open a table whose only folder is the one for null.
  const folders = partitionColumnsOf(table).map(({ name, type }) => folderName(name, type === 'string' ? 'none' : 0));
  const body = await encode(Batch.empty(table.columns), plainColumns(table, settings.partitionColumnsInFiles));
  return stager.stage([table.name, ...folders].join('/'), 0, body);
}

/** A partition column's copy has a name of its own: pandas and Athena refuse one name in both the path and the file. */
export function plainColumns(table: Table, hasCopies: boolean): Column[] {
  const own = table.columns.filter(({ name }) => !table.partitionBy.includes(name));
  const copied = hasCopies ? partitionColumnsOf(table) : [];
  return [...own, ...copied.map((column) => ({ ...column, name: `partition_${column.name}`, copyOf: column.name }))];
}

/** The rows of each folder, by its path. */
function groupByFolder(table: Table, batch: Batch): Map<string, ArrayLike<number>> {
  const columns = table.partitionBy.map((name) => ({ name, values: batch.vector(name) }));
  const folderOf = (row: number): string =>
    [table.name, ...columns.map(({ name, values }) => checkedFolder(folderName(name, values.get(row))))].join('/');
  const isConstant = columns.every(({ values }) => {
    let row = 1;
    while (row < batch.length && values.get(row) === values.get(0)) row++;
    return row >= batch.length;
  });
  const rows = rowRange(0, batch.length);
  return isConstant && batch.length > 0 ? new Map([[folderOf(0), rows]]) : groupBy(rows, folderOf);
}

/** A mapper rejects such a song, so this one was kept from a time when the layout was another. */
function checkedFolder(name: string): string {
  if (Buffer.byteLength(name) <= MAX_FOLDER_BYTES) return name;
  throw new DataError(`A kept song's ${name.split('=')[0]} is too long to name a folder. Give --song-partitions year.`);
}

/** Spark and its users wait for this file before they read a table. */
const markerKey = (table: string): string => `${table}/_SUCCESS`;

/**
 * This one of those files holds the number of the last commit that wrote table files. Their names do not show that,
 * and it must still be known when an older backup has taken the place of the lake's commits.
 */
const NUMBERED_MARKER = markerKey('songplays');

const markerText = (commitNumber: number): string => `${commitNumber} ${checksumOf(String(commitNumber))}\n`;

/** It is 0 if the marker is missing or empty, as older releases left it, and undefined if it is damaged. */
async function readMarkedCommit(lake: Store): Promise<number | undefined> {
  const text = (await lake.get(NUMBERED_MARKER))?.toString() ?? '';
  if (text === '') return 0;
  const number = Number.parseInt(text, 10);
  return text === markerText(number) ? number : undefined;
}

/** Whether a later commit has written table files. */
export const hasFilesOfLaterCommit = async (lake: Store, { number }: Commit): Promise<boolean> =>
  ((await readMarkedCommit(lake)) ?? 0) > number;

async function findMissingMarkers(lake: Store, { schema }: Commit): Promise<string[]> {
  const missing: string[] = [];
  for (const { name } of schema.tables) if (!(await lake.stat(markerKey(name)))) missing.push(markerKey(name));
  return missing;
}

/** Folder markers and the likes of .DS_Store, which no reader takes for data. */
const IGNORED = /\/$|\/[._][^/]*(?<!\.parquet)$/;

/** It looks even when the format is not in use, since a reader would take what lies there for this lake's tables. */
async function inspectFolders(lake: Store, { commit, named, schema }: InspectionRequest): Promise<FoundFiles> {
  const markers: string[] = [];
  const found: FoundFiles = { intact: [], untracked: [], remainsIfDropped: markers };
  let resized: string | undefined;
  for (const { name } of schema.tables) {
    for await (const { key, size } of lake.list(name)) {
      const file = named.get(key);
      if (file?.bytes === size) found.intact.push(file.path);
      else if (key === markerKey(name)) markers.push(key);
      else if (file) resized ??= key;
      else if (!IGNORED.test(key)) found.untracked.push(key);
    }
  }
  found.needsCommit = commit && markers.length < commit.schema.tables.length;
  const foreign = found.untracked.filter((key) => commitOfFile(key) === undefined);
  if (foreign.length > 0) {
    found.foreign =
      `The tables' folders hold ${countOf(foreign.length, 'file')} that this job did not write, such as ` +
      `${locate(lake, foreign[0]!)}. Move them, choose another --output, or give --overwrite to delete them.`;
  }
  found.ofLostCommit = await findNeverCommitted(lake, found.untracked, commit);
  if (commit && markers.includes(NUMBERED_MARKER) && (await hasFilesOfLaterCommit(lake, commit))) {
    found.ofLostCommit ??= resized ?? NUMBERED_MARKER;
    // A lost commit may have replaced any file with one of the same size.
    found.intact = [];
  }
  return found;
}

/** The others were replaced since, and a late publisher or a merged backup has put them back. */
async function findNeverCommitted(lake: Store, keys: string[], newest?: Commit): Promise<string | undefined> {
  for (const [number, files] of groupBy(keys, commitOfFile)) {
    if (number === undefined) continue;
    if (!newest?.parts.length || number > newest.number) return files[0];
    const commit = await new LakeLog(lake).readIfWhole(number);
    const named = new Set(filesOf(commit?.parts ?? []).map(({ path }) => path));
    const unnamed = commit && files.find((key) => !named.has(key));
    if (unnamed) return unnamed;
  }
  return undefined;
}

/** The paths of a table's plain files that have rows. */
export function pathsWithRows({ parts }: Commit, { name }: Table): string[] {
  const withRows = parts.filter(({ kind }) => kind !== EMPTY_TABLE);
  return filesBelow(name, withRows).map(({ path }) => path);
}

const LIKE_A_NUMBER = /^([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|0x[\da-f]+)$/i;

/** Readers guess the type of a column that is in folder names, and take it for text only if some value needs that. */
export function warningsOnNumericFolders(commit: Commit): string[] {
  const table = mainTableOf(commit.schema, 'songs');
  const column = partitionColumnsOf(table).find(({ type }) => type === 'string')?.name;
  if (column === undefined) return [];
  let hasValues = false;
  for (const path of pathsWithRows(commit, table)) {
    const value = folderValues(path)[column];
    if (value && !LIKE_A_NUMBER.test(value)) return [];
    hasValues ||= Boolean(value);
  }
  const warning =
    `Every ${column} in the folder names of songs looks like a number, so pandas, Spark and DuckDB read it as one, and ` +
    'joins on it may find no rows. Give --song-partitions year, which keeps it in the files as text.';
  return hasValues ? [warning] : [];
}
