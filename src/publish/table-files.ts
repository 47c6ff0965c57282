import { isDeepStrictEqual } from 'node:util';
import { Batch } from '../columns/batch.js';
import { compareValues } from '../columns/order.js';
import { NumberVector, type Vector } from '../columns/vector.js';
import type { Settings } from '../config/schema.js';
import type { TableFile } from '../ledger/commits/commit.js';
import type { Stager } from '../ledger/commits/staging.js';
import { TIME_PARTS } from '../tables/calendar.js';
import { isDeclared, storedNameOf, type Table, TIME_COLUMN } from '../tables/table.js';
import type { FileColumn, FileOutput, TableFormat } from './format.js';
import { writerFor } from './parquet/choose-writer.js';

/** Where a reducer's table files go. */
export interface Destination {
  stager: Stager;
  settings: Settings['parquet'];
  formats: readonly TableFormat[];
  /** Gathers the declared columns that have a value in some row, as `table.column`. */
  filledColumns?: Set<string>;
}

/** Stages rows in each format. They must be in the order of the table's key, and for a table by time of one month. */
export async function stageTable(to: Destination, table: Table, rows: Batch): Promise<TableFile[]> {
  const batch = inColumnsOf(table, withTimeParts(table, rows));
  for (const { name } of table.columns.filter(isDeclared)) {
    if (hasValue(batch.vector(name))) to.filledColumns?.add(`${table.name}.${name}`);
  }
  if (table.key) assertUnique(table.name, table.key, batch);
  const output = await outputFor(to, table);
  const files: TableFile[][] = [];
  for (const format of to.formats) files.push(await format.stage(output, table, batch));
  return files.flat();
}

/** Stages what each format needs so that its readers can open a table that has no rows. */
export async function stageEmptyTable(to: Destination, table: Table): Promise<TableFile[]> {
  const files: TableFile[] = [];
  for (const format of to.formats) {
    if (format.stageEmpty) files.push(await format.stageEmpty(await outputFor(to, table), table));
  }
  return files;
}

/** It remembers the last file that it encoded, which in most tables is the same for every format. */
async function outputFor({ stager, settings }: Destination, table: Table): Promise<FileOutput> {
  const write = await writerFor(table, settings.writer);
  let last: { batch: Batch; columns: readonly FileColumn[]; body: Buffer } | undefined;
  const encode: FileOutput['encode'] = async (batch, columns) => {
    if (last?.batch === batch && isDeepStrictEqual(last.columns, columns)) return last.body;
    const filled = columns.map((column) => ({ ...column, values: batch.vector(column.holds) }));
    last = { batch, columns, body: await write(filled, settings.compression) };
    return last.body;
  };
  return { stager, settings, encode };
}

/** From stored names to the table's own. */
function inColumnsOf({ columns }: Table, stored: Batch): Batch {
  return new Batch(
    columns.map(({ name }) => name),
    stored.select(columns.map(storedNameOf)).vectors,
  );
}

function hasValue(vector: Vector): boolean {
  for (let row = 0; row < vector.length; row++) if (vector.get(row) !== null) return true;
  return false;
}

function withTimeParts(table: Table, batch: Batch): Batch {
  const computed: Record<string, Vector> = {};
  for (const { name, ofTime } of table.columns) {
    if (!ofTime) continue;
    const partOf = TIME_PARTS[ofTime];
    const times = batch.numbers(TIME_COLUMN);
    const numbers = new Float64Array(times.length);
    for (let row = 0; row < times.length; row++) numbers[row] = partOf(times[row]!);
    computed[name] = new NumberVector(numbers);
  }
  return batch.with(computed);
}

function assertUnique(table: string, key: string, batch: Batch): void {
  const keys = batch.vector(key);
  const numbers = keys instanceof NumberVector ? keys.numbers : undefined;
  for (let row = 1; row < batch.length; row++) {
    if ((numbers && numbers[row - 1]! < numbers[row]!) || compareValues(keys.get(row - 1), keys.get(row)) < 0) continue;
    throw new Error(`${table}.${key} is repeated or out of order at ${keys.get(row)}`);
  }
}
