// Types, names and literals in SQL, and the query by which DuckDB reads table files.
import { join } from 'node:path';
import { keyOfFile, type TableFile } from '../ledger/commits/commit.js';
import type { Column, ColumnType, Table } from '../tables/table.js';
import type { PartitionValues } from './format.js';

/** Names that DuckDB, Athena and Spark all know. */
export const SQL_TYPES: Record<ColumnType, string> = {
  string: 'STRING',
  int32: 'INT',
  int64: 'BIGINT',
  double: 'DOUBLE',
  boolean: 'BOOLEAN',
  timestamp: 'TIMESTAMP',
};

/** A literal for DuckDB or Trino. */
export const sqlText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** A name for DuckDB or Trino. Several parts make a qualified one. */
export const quotedName = (...parts: string[]): string =>
  parts.map((part) => `"${part.replaceAll('"', '""')}"`).join('.');

/** Tells DuckDB the types of the columns that are in folder names. */
export function hiveOptions(inFolders: readonly Column[]): string {
  const types = inFolders.map(({ name, type }) => `${name}: '${SQL_TYPES[type]}'`);
  return types.length > 0 ? `hive_types = {${types.join()}}` : 'hive_partitioning = false';
}

/** Selects a table's columns in their order and types. The files lack those `inFolders`, and those with `constants`. */
export function selectFromFiles(
  { columns }: Table,
  files: readonly TableFile[],
  folder: string,
  { inFolders = [], constants = {} }: { inFolders?: Column[]; constants?: PartitionValues } = {},
): string {
  const valueOf = (name: string): string => (Object.hasOwn(constants, name) ? sqlText(constants[name]!) : `"${name}"`);
  // A cast would give a time in the session's zone, and this gives it in UTC.
  const typed = ({ name, type }: Column): string =>
    type === 'timestamp' ? `make_timestamp(epoch_us(${valueOf(name)}))` : `${valueOf(name)}::${SQL_TYPES[type]}`;
  const list = columns.map((column) => `${typed(column)} AS "${column.name}"`);
  const paths = files.map((file) => sqlText(join(folder, keyOfFile(file))));
  return `SELECT ${list.join()} FROM read_parquet([${paths.join()}], ${hiveOptions(inFolders)})`;
}
