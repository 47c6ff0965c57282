import { isDeepStrictEqual } from 'node:util';
import { groupBy } from '../collections/groups.js';
import { Batch, rowRange } from '../columns/batch.js';
import { compareValues } from '../columns/order.js';
import { NumberVector, type Vector } from '../columns/vector.js';
import { type Formats, hasDelta, hasPlain } from '../config/format-settings.js';
import type { Settings } from '../config/schema.js';
import { factsOf } from '../formats/delta/file-facts.js';
import { dataColumns, deltaFolder } from '../formats/delta/layout.js';
import { DataError } from '../errors/job-error.js';
import { buildDigest } from '../identity/build.js';
import { digestOf } from '../identity/digests.js';
import type { TableFile } from '../commits/commit.js';
import { writerFor } from '../parquet/choose-writer.js';
import { folderName, MAX_FOLDER_BYTES } from '../tables/folders.js';
import { songs } from '../tables/songs.js';
import { type FileColumn, fileColumns, folderColumns } from '../tables/schema.js';
import type { Table } from '../tables/table.js';
import type { Stager } from '../commits/stager.js';

export interface Destination {
  stager: Stager;
  settings: Settings['parquet'];
  formats: Formats;
}

type Encoder = (batch: Batch, columns: readonly FileColumn[]) => Promise<Buffer>;

/** 64 bits tell two versions of one folder apart, and keep the commit small. */
const CONTENT_DIGITS = 16;

/** Stages rows in each format. They must be in the order of the table's key, and plays must be of one month. */
export async function stageTable(to: Destination, table: Table, rows: Batch): Promise<TableFile[]> {
  const batch = withTimeColumns(table, rows);
  assertUnique(table, batch);
  const encode = await encoderOf(table, to.settings);
  const files = hasPlain(to.formats) ? await stagePlain(to, table, batch, encode) : [];
  // A Delta table has its columns in its log, so an empty one needs no file.
  if (!hasDelta(to.formats) || batch.length === 0) return files;
  const columns = dataColumns(table).map((column) => ({ ...column, holds: column.name }));
  const file = await to.stager.stage(deltaFolder(table.name), batch.length, await encode(batch, columns));
  return [...files, { ...file, delta: file.delta ?? factsOf(table, batch) }];
}

/** One file for each folder that the rows fall in. */
async function stagePlain(
  { stager, settings }: Destination,
  table: Table,
  batch: Batch,
  encode: Encoder,
): Promise<TableFile[]> {
  const columns = fileColumns(table, settings);
  const groups = groupByFolder(table, batch, settings);
  const recipe = digestOf([buildDigest(), settings]);
  const files: TableFile[] = [];
  for (const [folder, members] of groups) {
    // Songs have a file for nearly every row, and a night changes few of them.
    const content = table === songs ? contentOf(recipe, batch, members) : undefined;
    const unchanged = content && stager.published(folder, content);
    if (unchanged) {
      files.push(unchanged);
      continue;
    }
    const body = await encode(groups.size === 1 ? batch : batch.take(Uint32Array.from(members)), columns);
    files.push(await stager.stage(folder, members.length, body, content));
  }
  return files;
}

/** A file with the columns and no rows, so that readers can open a table that is empty. */
export async function stageEmptyTable(
  { stager, settings }: Omit<Destination, 'formats'>,
  table: Table,
): Promise<TableFile> {
  // pyarrow cannot open a table whose only folder is the one for null.
  const folders = folderColumns(table, settings).map(({ name, type }) =>
    folderName(name, type === 'string' ? 'none' : 0),
  );
  const encode = await encoderOf(table, settings);
  const body = await encode(Batch.empty(table.columns), fileColumns(table, settings));
  return stager.stage([table.name, ...folders].join('/'), 0, body);
}

/** It remembers its last file, which in most tables is the same for both formats. */
async function encoderOf(table: Table, settings: Settings['parquet']): Promise<Encoder> {
  const write = await writerFor(table, settings.writer);
  let last: { batch: Batch; columns: readonly FileColumn[]; body: Buffer } | undefined;
  return async (batch, columns) => {
    if (last?.batch === batch && isDeepStrictEqual(last.columns, columns)) return last.body;
    const filled = columns.map(({ name, type, holds }) => ({ name, type, values: batch.vector(holds) }));
    last = { batch, columns, body: await write(filled, settings.compression) };
    return last.body;
  };
}

function contentOf(recipe: string, { vectors }: Batch, rows: ArrayLike<number>): string {
  const values = Array.from(rows, (row) => vectors.map((vector) => vector.get(row)));
  return digestOf([recipe, values]).slice(0, CONTENT_DIGITS);
}

function withTimeColumns(table: Table, batch: Batch): Batch {
  const computed: Record<string, Vector> = {};
  for (const { name, ofTime } of table.columns) {
    if (!ofTime) continue;
    const times = batch.numbers('start_time');
    const numbers = new Float64Array(times.length);
    for (let row = 0; row < times.length; row++) numbers[row] = ofTime(times[row]!);
    computed[name] = new NumberVector(numbers);
  }
  return batch.with(computed);
}

function assertUnique({ name, key }: Table, batch: Batch): void {
  const keys = batch.vector(key);
  const numbers = keys instanceof NumberVector ? keys.numbers : undefined;
  for (let row = 1; row < batch.length; row++) {
    if ((numbers && numbers[row - 1]! < numbers[row]!) || compareValues(keys.get(row - 1), keys.get(row)) < 0) continue;
    throw new Error(`${name}.${key} is repeated or out of order at ${keys.get(row)}`);
  }
}

/** The rows of each folder, by its path. */
function groupByFolder(table: Table, batch: Batch, settings: Settings['parquet']): Map<string, ArrayLike<number>> {
  const columns = folderColumns(table, settings).map(({ name }) => ({ name, values: batch.vector(name) }));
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
