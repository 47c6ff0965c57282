import { symlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { groupBy } from '../collections/groups.js';
import { filesToRead, partitionOf, type TableFile } from '../commits/commit.js';
import type { Snapshot } from '../lake/snapshot.js';
import { parseS3 } from '../store/location.js';
import { folderColumns, type Layout, TABLES } from '../tables/schema.js';
import type { Table } from '../tables/table.js';
import { downloadFiles, type DownloadOptions } from './download.js';
import { duckText, noRows, SQL_TYPES } from './sql.js';

/** Makes a view of each table over the given files, which are first brought to `folder` if DuckDB cannot reach them. */
export async function createViews(
  db: DuckDBConnection,
  snapshot: Snapshot,
  files: TableFile[],
  folder: string,
  options: DownloadOptions,
): Promise<void> {
  const { lake, commit, isPublished } = snapshot;
  // The link keeps a * or a name=value in the lake's own path from meaning anything to DuckDB.
  if (isPublished && !parseS3(lake.location)) await symlink(lake.location, folder, 'junction');
  else await downloadFiles(snapshot, files, folder, options);
  const needed = new Set(files);
  for (const table of TABLES) {
    const own = filesToRead(commit.parts, table.name).filter((file) => needed.has(file));
    const rows = commit.delta ? deltaRows(table, own, folder) : plainRows(table, own, folder, commit.layout);
    await db.run(`CREATE VIEW "${table.name}" AS ${own.length > 0 ? rows : noRows(table)}`);
  }
}

function plainRows(table: Table, files: TableFile[], folder: string, layout: Layout): string {
  const types = folderColumns(table, layout).map(({ name, type }) => `${name}: '${SQL_TYPES[type]}'`);
  const hive = types.length > 0 ? `hive_types = {${types.join()}}` : 'hive_partitioning = false';
  return `${selectList(table)} FROM read_parquet(${pathList(files, folder)}, ${hive})`;
}

/** The values of a Delta partition are in no file and no path, so each partition is a branch that states them. */
function deltaRows(table: Table, files: TableFile[], folder: string): string {
  const partitions = groupBy(files, (file) => JSON.stringify(partitionOf(file)));
  const branches = [...partitions.values()].map((members) => {
    const source = `read_parquet(${pathList(members, folder)}, hive_partitioning = false)`;
    return `${selectList(table, members[0]!.delta!.partitionValues)} FROM ${source}`;
  });
  return branches.join(' UNION ALL ');
}

function selectList({ columns }: Table, constants: Record<string, string> = {}): string {
  const valueOf = (name: string): string => (name in constants ? duckText(constants[name]!) : `"${name}"`);
  return `SELECT ${columns.map(({ name, type }) => `${valueOf(name)}::${SQL_TYPES[type]} AS "${name}"`).join()}`;
}

const pathList = (files: TableFile[], folder: string): string =>
  `[${files.map(({ path }) => duckText(join(folder, path))).join()}]`;
