import type { Commit } from '../../commits/commit.js';
import { folderValues } from '../../tables/folders.js';
import { type Column, growsWithEvents, partitionColumnsOf, type Table } from '../../tables/table.js';
import type { Declaration } from '../format.js';
import { SQL_TYPES } from '../sql.js';
import { fileColumns, plainPaths } from './layout.js';
import { MONTHS, type Projection, projectYears } from './projection.js';

/** Spark takes these statements too. A partitioned table that is not projected is followed by MSCK REPAIR TABLE. */
export function declarePlainTable(table: Table, commit: Commit, { name, location, projection }: Declaration): string[] {
  const declare = (column: Column): string => `\`${column.name}\` ${SQL_TYPES[column.type]}`;
  const inFolders = partitionColumnsOf(table);
  const properties = projection ? projectionProperties(table, commit) : [];
  const isProjected = properties.length > 0;
  const create = [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${name} (\n  ${fileColumns(table, commit.layout).map(declare).join(',\n  ')}\n)`,
    inFolders.length > 0 && `PARTITIONED BY (${inFolders.map(declare).join(', ')})`,
    'STORED AS PARQUET',
    location,
    isProjected && `TBLPROPERTIES (\n  'projection.enabled' = 'true',\n  ${properties.join(',\n  ')}\n)`,
  ];
  const statements = [create.filter(Boolean).join('\n')];
  if (inFolders.length > 0 && !isProjected) statements.push(`MSCK REPAIR TABLE ${name}`);
  return statements;
}

/** Empty unless every folder's values can be told in advance, as those of artists cannot. */
function projectionProperties(table: Table, commit: Commit): string[] {
  const present = plainPaths(commit.parts, table).map((path) => Number(folderValues(path).year));
  const commitYear = new Date(commit.createdAt).getUTCFullYear();
  const projections: Record<string, Projection | undefined> = {
    year: projectYears(growsWithEvents(table) ? 'events' : 'songs', present, commitYear),
    month: MONTHS,
  };
  if (table.partitionBy.some((name) => !projections[name])) return [];
  return table.partitionBy.flatMap((name) =>
    Object.entries(projections[name]!).map(([property, value]) => `'projection.${name}.${property}' = '${value}'`),
  );
}
