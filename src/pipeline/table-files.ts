import pMap from 'p-map';
import { type Batch, rowRange } from '../columns/batch.js';
import { compareValues } from '../columns/order.js';
import { NumberVector } from '../columns/vector.js';
import type { Settings } from '../config/schema.js';
import { groupBy } from '../groups.js';
import { checksumOf, uniqueName } from '../identity.js';
import { fileName, stagedKey, type Staging, type TableFile } from '../lake/commit.js';
import { writerFor } from '../parquet/writer.js';
import type { Store } from '../store/store.js';
import { folderName } from '../tables/folders.js';
import { fileColumns, folderColumns } from '../tables/star.js';
import type { Column, Table } from '../tables/table.js';

export interface Destination {
  lake: Store;
  staging: Staging;
  settings: Settings['parquet'];
}

/** Stages one file for each folder that the rows fall in. They must be in the order of the table's key. */
export async function stageTable(to: Destination, table: Table, rows: Batch): Promise<TableFile[]> {
  const batch = withTimeColumns(table, rows);
  assertUnique(table, batch);
  const groups = groupByFolder(batch, folderColumns(table, to.settings));
  const stage = await stager(to, table);
  return pMap(
    groups,
    ([folder, members]) => stage(folder, groups.size === 1 ? batch : batch.take(Uint32Array.from(members))),
    {
      concurrency: to.lake.concurrency,
    },
  );
}

/** A file with the columns and no rows, so that readers can open a table that is empty. */
export async function stageEmptyTable(to: Destination, table: Table, empty: Batch): Promise<TableFile> {
  // pyarrow cannot open a table whose only folder is the one for null.
  const folders = folderColumns(table, to.settings).map(
    ({ name, type }) => `${folderName(name, type === 'string' ? 'none' : 0)}/`,
  );
  return (await stager(to, table))(folders.join(''), empty);
}

async function stager(
  { lake, staging, settings }: Destination,
  table: Table,
): Promise<(folder: string, batch: Batch) => Promise<TableFile>> {
  const write = await writerFor(table, settings.writer);
  const columns = fileColumns(table, settings);
  const attempt = uniqueName();
  let count = 0;
  return async (folder, batch) => {
    const path = `${table.name}/${folder}${fileName(staging.number, attempt, count++)}`;
    const body = await write(
      columns.map(({ name, type, holds }) => ({ name, type, values: batch.vector(holds) })),
      settings.compression,
    );
    await lake.putFresh(stagedKey(staging, path), body);
    return { path, rows: batch.length, bytes: body.length, checksum: checksumOf(body) };
  };
}

function withTimeColumns(table: Table, batch: Batch): Batch {
  const computed = table.columns.flatMap(({ name, ofTime }): [string, NumberVector][] => {
    if (!ofTime) return [];
    const times = batch.numbers('start_time');
    const numbers = new Float64Array(times.length);
    for (let row = 0; row < times.length; row++) numbers[row] = ofTime(times[row]!);
    return [[name, new NumberVector(numbers)]];
  });
  return batch.with(Object.fromEntries(computed));
}

function assertUnique({ name, key }: Table, batch: Batch): void {
  const keys = batch.vector(key);
  const numbers = keys instanceof NumberVector ? keys.numbers : undefined;
  for (let row = 1; row < batch.length; row++) {
    if ((numbers && numbers[row - 1]! < numbers[row]!) || compareValues(keys.get(row - 1), keys.get(row)) < 0) continue;
    throw new Error(`${name}.${key} is repeated or out of order at ${keys.get(row)}`);
  }
}

function groupByFolder(batch: Batch, columns: Column[]): Map<string, ArrayLike<number>> {
  const vectors = columns.map(({ name }) => batch.vector(name));
  const folderOf = (row: number): string =>
    columns.map(({ name }, index) => `${folderName(name, vectors[index]!.get(row))}/`).join('');
  const isConstant = vectors.every((vector) => {
    let row = 1;
    while (row < batch.length && vector.get(row) === vector.get(0)) row++;
    return row >= batch.length;
  });
  const rows = rowRange(0, batch.length);
  return isConstant && batch.length > 0 ? new Map([[folderOf(0), rows]]) : groupBy(rows, folderOf);
}
