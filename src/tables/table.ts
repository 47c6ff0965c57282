export type ColumnType = 'string' | 'int32' | 'int64' | 'double' | 'timestamp';

/** An int64 is a bigint only where a number would not be exact. A timestamp is milliseconds since 1970, in UTC. */
export type Value = string | number | bigint | null;

export interface Column {
  name: string;
  type: ColumnType;
  doc: string;
  /** Input fields, of which the first with a value is taken. A column without any is computed. */
  from?: readonly string[];
  /** Failing those, the values of these fields with commas between them. */
  orJoined?: readonly string[];
  /** Values that are recognised in any letter case and with padding. */
  spellings?: readonly string[];
  /** Stands in for a missing value. */
  fallback?: Value;
  /** A record without it is rejected. */
  required?: boolean;
  /** Computes the column from `start_time`. */
  ofTime?: (ms: number) => number;
}

export type TableName = 'songplays' | 'users' | 'songs' | 'artists' | 'time';

export interface Table {
  name: TableName;
  /** Completes "one row per …". */
  rowIs: string;
  /** Unique in the table. */
  key: string;
  /** Partition columns included. */
  columns: readonly Column[];
  partitionBy: readonly string[];
  /** Whether its size follows the number of events. */
  growsWithEvents?: boolean;
}

export interface Ordering {
  column: string;
  descending?: boolean;
}

/** A table that keeps one of the input records that share a key. */
export interface Dimension extends Table {
  /** The record that sorts first by these wins. The table's own columns, ascending, settle what is left. */
  prefer: readonly Ordering[];
}

export function latestFirst({ prefer, columns, key }: Dimension): Ordering[] {
  const rest = columns.filter(({ name }) => name !== key && !prefer.some(({ column }) => column === name));
  return [...prefer, ...rest.map(({ name }) => ({ column: name }))];
}

/** The columns that input fields fill for these tables, each once. */
export function sourcedColumns(...tables: Table[]): Column[] {
  const sourced = tables.flatMap(({ columns }) => columns.filter(({ from }) => from));
  return sourced.filter((column, index) => sourced.findIndex(({ name }) => name === column.name) === index);
}
