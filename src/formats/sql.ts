import { join } from 'node:path';
import type { TableFile } from '../commits/commit.js';
import type { ColumnType, Table } from '../tables/table.js';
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

const duckText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** Selects a table's columns in their order and types. Those in `constants` are in no file. */
export function selectList({ columns }: Table, constants: PartitionValues = {}): string {
  const valueOf = (name: string): string => (Object.hasOwn(constants, name) ? duckText(constants[name]!) : `"${name}"`);
  return `SELECT ${columns.map(({ name, type }) => `${valueOf(name)}::${SQL_TYPES[type]} AS "${name}"`).join()}`;
}

export const pathList = (files: readonly TableFile[], folder: string): string =>
  `[${files.map(({ path }) => duckText(join(folder, path))).join()}]`;
