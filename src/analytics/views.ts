import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import pMap from 'p-map';
import type { TableFile } from '../lake/commit.js';
import { readTableFile, type Snapshot } from '../lake/snapshot.js';
import { explainFileError } from '../file-errors.js';
import { parseS3 } from '../store/location.js';
import { folderColumns, TABLES } from '../tables/star.js';
import { duckText, SQL_TYPES } from './sql.js';

const DOWNLOADS_AT_ONCE = 16;

/** Makes a view of each table over the given files, which are first brought to `folder` if DuckDB cannot reach them. */
export async function createViews(
  db: DuckDBConnection,
  snapshot: Snapshot,
  files: TableFile[],
  folder: string,
  signal: AbortSignal,
): Promise<void> {
  const { lake, commit, isPublished } = snapshot;
  // The link keeps a * or a name=value in the lake's own path from meaning anything to DuckDB.
  if (isPublished && !parseS3(lake.location)) await symlink(lake.location, folder, 'junction');
  else
    await pMap(files, (file) => download(snapshot, file, join(folder, file.path)), {
      concurrency: DOWNLOADS_AT_ONCE,
      signal,
    });
  for (const table of TABLES) {
    const paths = files
      .filter(({ path }) => path.startsWith(`${table.name}/`))
      .map(({ path }) => duckText(join(folder, path)));
    const types = folderColumns(table, commit.layout).map(({ name, type }) => `${name}: '${SQL_TYPES[type]}'`);
    const options = types.length > 0 ? `hive_types = {${types.join()}}` : 'hive_partitioning = false';
    const select = table.columns.map(
      ({ name, type }) => `${paths.length > 0 ? `"${name}"` : 'NULL'}::${SQL_TYPES[type]} AS "${name}"`,
    );
    const source = paths.length > 0 ? `FROM read_parquet([${paths.join()}], ${options})` : 'WHERE false';
    await db.run(`CREATE VIEW "${table.name}" AS SELECT ${select.join()} ${source}`);
  }
}

async function download(snapshot: Snapshot, file: TableFile, path: string): Promise<void> {
  const bytes = await readTableFile(snapshot, file);
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, bytes);
  } catch (error) {
    throw explainFileError(error, 'write the temporary file', path);
  }
}
