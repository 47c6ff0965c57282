import { hasPlain } from '../config/format-settings.js';
import { deltaFolder } from '../formats/delta/layout.js';
import { type Commit, filesOf, formatsOf } from '../commits/commit.js';
import { locate } from '../store/store.js';
import { folderValues } from '../tables/folders.js';
import { fileColumns, folderColumns, TABLES } from '../tables/schema.js';
import type { Column, Table } from '../tables/table.js';
import { MONTHS, type Projection, projectYears } from '../formats/plain/projection.js';
import { SQL_TYPES } from './sql.js';

export interface DdlOptions {
  database: string;
  /** Without it, every partitioned table is followed by MSCK REPAIR TABLE. */
  projection: boolean;
}

/** Statements in Hive's dialect, which Athena takes. Spark takes those of the plain tables. */
export function ddlOf(location: string, commit: Commit, options: DdlOptions): string[] {
  const plain = hasPlain(formatsOf(commit))
    ? TABLES.flatMap((table) => tableDdl(table, location, commit, options))
    : [];
  const suffix = plain.length > 0 ? '_delta' : '';
  const delta = commit.delta ? TABLES.map((table) => deltaDdl(table, location, options.database, suffix)) : [];
  return [`CREATE DATABASE IF NOT EXISTS \`${options.database}\``, ...plain, ...delta];
}

const locationClause = (location: string, folder: string): string =>
  `LOCATION '${locate({ location }, folder).replace(/['\\]/g, '\\$&')}/'`;

/** Athena takes the columns and the partitions from the log. */
function deltaDdl({ name }: Table, location: string, database: string, suffix: string): string {
  return [
    `CREATE EXTERNAL TABLE IF NOT EXISTS \`${database}\`.\`${name}${suffix}\``,
    locationClause(location, deltaFolder(name)),
    "TBLPROPERTIES ('table_type' = 'DELTA')",
  ].join('\n');
}

function tableDdl(table: Table, location: string, commit: Commit, { database, projection }: DdlOptions): string[] {
  const name = `\`${database}\`.\`${table.name}\``;
  const declare = (column: Column): string => `\`${column.name}\` ${SQL_TYPES[column.type]}`;
  const inFolders = folderColumns(table, commit.layout);
  const properties = projection ? projectionProperties(table, inFolders, commit) : [];
  const isProjected = properties.length > 0;
  const create = [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${name} (\n  ${fileColumns(table, commit.layout).map(declare).join(',\n  ')}\n)`,
    inFolders.length > 0 && `PARTITIONED BY (${inFolders.map(declare).join(', ')})`,
    'STORED AS PARQUET',
    locationClause(location, table.name),
    isProjected && `TBLPROPERTIES (\n  'projection.enabled' = 'true',\n  ${properties.join(',\n  ')}\n)`,
  ];
  return [
    create.filter(Boolean).join('\n'),
    ...(inFolders.length > 0 && !isProjected ? [`MSCK REPAIR TABLE ${name}`] : []),
  ];
}

/** Empty unless every folder's values can be told in advance, as those of artists cannot. */
function projectionProperties(table: Table, inFolders: readonly Column[], commit: Commit): string[] {
  const present = filesOf(commit.parts, table.name).map(({ path }) => Number(folderValues(path).year));
  const commitYear = new Date(commit.createdAt).getUTCFullYear();
  const projections: Record<string, Projection | undefined> = {
    year: projectYears(table.growsWithEvents ? 'events' : 'songs', present, commitYear),
    month: MONTHS,
  };
  if (inFolders.some(({ name }) => !projections[name])) return [];
  return inFolders.flatMap(({ name }) =>
    Object.entries(projections[name]!).map(([property, value]) => `'projection.${name}.${property}' = '${value}'`),
  );
}
