// Stages a table's rows as Parquet files, in each of the lake's formats.
import { Batch } from '../columns/batch.js';
import { compareValues, lowerBound } from '../columns/order.js';
import { NumberVector, type Vector } from '../columns/vector.js';
import type { Settings } from '../config/schema.js';
import type { TableFile } from '../ledger/commits/commit.js';
import { HOUR_MS, TIME_PARTS, type TimePart } from '../tables/calendar.js';
import { growsWithEvents, isDeclared, storedNameOf, type Table, TIME_COLUMN } from '../tables/table.js';
import type { FileOutput, TableFormat } from './format.js';
import type { ParquetColumn, ParquetWriter } from './parquet/writer.js';
import { plainFormat, stageEmptyFile } from './plain.js';

/** Where a reducer's table files go. */
export interface Destination extends Omit<FileOutput, 'encode'> {
  formats: readonly TableFormat[];
  /** Gathers the declared columns that have a value in some row, as `table.column`. */
  filledColumns?: Set<string>;
}

/** Stages rows in each format. They must be in the order of the table's key, and for a table by time of one month. */
export async function stageTable(to: Destination, table: Table, rows: Batch): Promise<TableFile[]> {
  const batch = toTableColumns(table, rows);
  for (const { name } of table.columns.filter(isDeclared)) {
    if (hasValue(batch.vector(name))) to.filledColumns?.add(`${table.name}.${name}`);
  }
  if (table.key) assertUnique(table.name, table.key, batch);
  const output = await outputFor(to, table);
  const files: TableFile[][] = [];
  for (const format of to.formats) files.push(await format.stage(output, table, batch));
  return files.flat();
}

/** Only plain Parquet needs a file for a table that has no rows. */
export async function stageEmptyTable(to: Destination, table: Table): Promise<TableFile[]> {
  return to.formats.includes(plainFormat) ? [await stageEmptyFile(await outputFor(to, table), table)] : [];
}

export async function writerFor(table: Table, choice: Settings['parquet']['writer']): Promise<ParquetWriter> {
  const isFast = choice === 'auto' ? growsWithEvents(table) : choice === 'hyparquet-writer';
  if (isFast) return (await import('./parquet/hyparquet.js')).writeWithHyparquet;
  return (await import('./parquet/lite.js')).writeWithLite;
}

async function outputFor({ stager, settings }: Destination, table: Table): Promise<FileOutput> {
  return { stager, settings, encode: await openEncoder(table, settings) };
}

export async function openEncoder(table: Table, settings: Settings['parquet']): Promise<FileOutput['encode']> {
  const write = await writerFor(table, settings.writer);
  return (rows, columns) => {
    // With a spread, V8 gives each of these a hidden class of its own, which slows the writing of many small files.
    const filled = columns.map(({ name, type, fieldId, inMicros, copyOf }): ParquetColumn => ({
      name,
      type,
      fieldId,
      inMicros,
      values: rows.vector(copyOf ?? name),
    }));
    return write(filled, settings.compression);
  };
}

/** From stored rows to the table's own columns, with those that are parts of the time. */
function toTableColumns({ columns }: Table, stored: Batch): Batch {
  const computed: Record<string, Vector> = {};
  for (const { name, ofTime } of columns) {
    if (ofTime) computed[name] = computeTimePart(ofTime, stored.numbers(TIME_COLUMN));
  }
  const names = columns.map(({ name }) => name);
  return new Batch(names, stored.with(computed).select(columns.map(storedNameOf)).vectors);
}

/** No part of a time changes within an hour. */
function computeTimePart(part: TimePart, sortedTimes: Float64Array): NumberVector {
  const numbers = new Float64Array(sortedTimes.length);
  for (let start = 0; start < numbers.length;) {
    const ms = sortedTimes[start]!;
    const end = lowerBound(sortedTimes, (Math.floor(ms / HOUR_MS) + 1) * HOUR_MS);
    numbers.fill(TIME_PARTS[part](ms), start, end);
    start = end;
  }
  return new NumberVector(numbers);
}

function hasValue(vector: Vector): boolean {
  for (let row = 0; row < vector.length; row++) if (vector.get(row) !== null) return true;
  return false;
}

function assertUnique(table: string, key: string, batch: Batch): void {
  const keys = batch.vector(key);
  const numbers = keys instanceof NumberVector ? keys.numbers : undefined;
  for (let row = 1; row < batch.length; row++) {
    if ((numbers && numbers[row - 1]! < numbers[row]!) || compareValues(keys.get(row - 1), keys.get(row)) < 0) continue;
    throw new Error(`${table}.${key} is repeated or out of order at ${keys.get(row)}`);
  }
}
