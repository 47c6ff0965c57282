import { type Commit, filesOf } from '../lake/commit.js';
import { locate } from '../store/store.js';
import { folderValues } from '../tables/folders.js';
import { fileColumns, folderColumns, TABLES } from '../tables/star.js';
import type { Column, Table } from '../tables/table.js';
import { SQL_TYPES } from './sql.js';

export interface DdlOptions {
  database: string;
  /** Without it, every partitioned table is followed by MSCK REPAIR TABLE. */
  projection: boolean;
}

/** Projected years reach this far past the lake's own, so that the statements outlast its growth. */
const SPARE_YEARS = 10;

/** Statements in Hive's dialect, which Athena and Spark both take. */
export function ddlOf(location: string, commit: Commit, options: DdlOptions): string[] {
  return [
    `CREATE DATABASE IF NOT EXISTS \`${options.database}\``,
    ...TABLES.flatMap((table) => tableDdl(table, location, commit, options)),
  ];
}

function tableDdl(table: Table, location: string, commit: Commit, { database, projection }: DdlOptions): string[] {
  const name = `\`${database}\`.\`${table.name}\``;
  const declare = (column: Column): string => `\`${column.name}\` ${SQL_TYPES[column.type]}`;
  const inFolders = folderColumns(table, commit.layout);
  // Artists cannot be worked out from a range.
  const isProjected = projection && inFolders.length > 0 && inFolders.every(({ type }) => type === 'int32');
  const properties = inFolders.flatMap(({ name }) => [
    `'projection.${name}.type' = 'integer'`,
    `'projection.${name}.range' = '${name === 'month' ? '1,12' : yearRange(table, commit)}'`,
  ]);
  const create = [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${name} (\n  ${fileColumns(table, commit.layout).map(declare).join(',\n  ')}\n)`,
    inFolders.length > 0 && `PARTITIONED BY (${inFolders.map(declare).join(', ')})`,
    'STORED AS PARQUET',
    `LOCATION '${locate({ location }, table.name).replace(/['\\]/g, '\\$&')}/'`,
    isProjected && `TBLPROPERTIES (\n  'projection.enabled' = 'true',\n  ${properties.join(',\n  ')}\n)`,
  ];
  return [
    create.filter(Boolean).join('\n'),
    ...(inFolders.length > 0 && !isProjected ? [`MSCK REPAIR TABLE ${name}`] : []),
  ];
}

function yearRange(table: Table, commit: Commit): string {
  const years = [...new Set(filesOf(commit.parts, table.name).map(({ path }) => Number(folderValues(path).year)))];
  const first = table.growsWithEvents ? Math.min(...years) - SPARE_YEARS : Math.min(0, ...years);
  return `${first},${Math.max(...years, new Date(commit.createdAt).getUTCFullYear()) + SPARE_YEARS}`;
}
