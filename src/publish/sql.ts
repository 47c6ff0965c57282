import { join } from 'node:path';
import type { Column as GlueColumn } from '@aws-sdk/client-glue';
import type { TableFile } from '../ledger/commits/commit.js';
import type { Column, ColumnType, Table } from '../tables/table.js';
import type { DeclaredTable, PartitionValues } from './format.js';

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

/** Selects a table's columns in their order and types. Those in `constants` are in no file. */
export function selectList({ columns }: Table, constants: PartitionValues = {}): string {
  const valueOf = (name: string): string => (Object.hasOwn(constants, name) ? sqlText(constants[name]!) : `"${name}"`);
  // A cast would give a time in the session's zone, and this gives it in UTC.
  const typed = ({ name, type }: Column): string =>
    type === 'timestamp' ? `make_timestamp(epoch_us(${valueOf(name)}))` : `${valueOf(name)}::${SQL_TYPES[type]}`;
  return `SELECT ${columns.map((column) => `${typed(column)} AS "${column.name}"`).join()}`;
}

export const pathList = (files: readonly TableFile[], folder: string): string =>
  `[${files.map(({ path }) => sqlText(join(folder, path))).join()}]`;

export const hiveText = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;

export const hiveName = ({ database, name }: DeclaredTable): string => `\`${database}\`.\`${name}\``;

export const hiveLocation = ({ location }: DeclaredTable): string => `LOCATION ${hiveText(location)}`;

/** A name for DuckDB or Trino. Several parts make a qualified one. */
export const quotedName = (...parts: string[]): string =>
  parts.map((part) => `"${part.replaceAll('"', '""')}"`).join('.');

export function registerInTrino(
  { database, name, location }: DeclaredTable,
  catalog: string,
  more: Record<string, string> = {},
): string {
  const named = Object.entries({ schema_name: database, table_name: name, table_location: location, ...more });
  const parameters = named.map(([parameter, value]) => `${parameter} => ${sqlText(value)}`);
  return `CALL ${quotedName(catalog)}.system.register_table(${parameters.join(', ')})`;
}

/** The most characters that Glue takes in a column's comment, which also has to be one line. */
const GLUE_COMMENT_LENGTH = 255;

export function glueColumnOf({ name, type, doc }: Column): GlueColumn {
  const characters = [...doc.replace(/\p{Cc}/gu, ' ')];
  return {
    Name: name,
    Type: SQL_TYPES[type].toLowerCase(),
    Comment: characters.slice(0, GLUE_COMMENT_LENGTH).join(''),
  };
}
