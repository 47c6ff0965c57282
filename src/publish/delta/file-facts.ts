import type { Batch } from '../../columns/batch.js';
import type { Column, Table, Value } from '../../tables/table.js';
import { statsColumns } from '../skipping.js';
import { partitionColumns } from './layout.js';

/** What a log says of a data file, beside its name and size. */
export interface FileFacts {
  partitionValues: Record<string, string>;
  /** JSON text, as the log holds it. */
  stats: string;
  writtenMs: number;
}

/** @param rows At least one, all of one partition, in the order of the table's key. */
export function factsOf(table: Table, rows: Batch): FileFacts {
  const partition = partitionColumns(table).map(({ name }): [string, string] => [name, `${rows.vector(name).get(0)}`]);
  return { partitionValues: Object.fromEntries(partition), stats: statsOf(table, rows), writtenMs: Date.now() };
}

/** Put together as text: an id that passed through a double would be rounded, and readers would skip its row. */
function statsOf(table: Table, rows: Batch): string {
  const columns = statsColumns(table);
  if (columns.length === 0) return `{"numRecords":${rows.length}}`;
  const byColumn = (json: (column: Column) => string): string =>
    `{${columns.map((column) => `"${column.name}":${json(column)}`).join()}}`;
  const valuesAt = (row: number): string => byColumn((column) => toJson(column, rows.vector(column.name).get(row)));
  const bounds = `"minValues":${valuesAt(0)},"maxValues":${valuesAt(rows.length - 1)}`;
  return `{"numRecords":${rows.length},${bounds},"nullCount":${byColumn(() => '0')}}`;
}

function toJson({ type }: Column, value: Value): string {
  if (type === 'timestamp') return JSON.stringify(new Date(Number(value)));
  return type === 'string' ? JSON.stringify(value) : String(value);
}
