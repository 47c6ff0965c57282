import type { Batch } from '../../columns/batch.js';
import { type Column, storedNameOf, type Table, TIME_COLUMN, type Value } from '../../tables/table.js';
import { partitionColumns } from './layout.js';

/** What a log says of a data file, beside its name and size. */
export interface FileFacts {
  partitionValues: Record<string, string>;
  /** JSON text, as the log holds it. */
  stats: string;
  writtenMs: number;
}

/** None is personal. Each has no nulls and rises with its table's key, so a file's first and last rows bound it. */
const SKIPPING_COLUMNS = ['songplay_id', 'start_time', 'event_time', 'song_id', 'artist_id'];

/** The columns by which readers can skip a table's files. */
export function statsColumns(table: Table): Column[] {
  const risesWithKey = (column: Column): boolean => column.name === table.key || storedNameOf(column) === TIME_COLUMN;
  return table.columns.filter((column) => risesWithKey(column) && SKIPPING_COLUMNS.includes(column.name));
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
