import { symlink } from 'node:fs/promises';
import type { DuckDBConnection } from '@duckdb/node-api';
import { schemaOfCommit, type TableFile } from '../commits/commit.js';
import { filesToRead, readingFormatOf } from '../formats/formats.js';
import type { Snapshot } from '../lake/snapshot.js';
import { parseS3 } from '../store/location.js';
import { checkFiles, downloadFiles, type DownloadOptions } from './download.js';
import { noRows } from './sql.js';

/** Makes a view of each table over the given files, which are first brought to `folder` if DuckDB cannot reach them. */
export async function createViews(
  db: DuckDBConnection,
  snapshot: Snapshot,
  files: TableFile[],
  folder: string,
  options: DownloadOptions,
): Promise<void> {
  const { lake, commit, isPublished } = snapshot;
  if (isPublished && !parseS3(lake.location)) {
    await checkFiles(snapshot, files, options.signal);
    // The link keeps a * or a name=value in the lake's own path from meaning anything to DuckDB.
    await symlink(lake.location, folder, 'junction');
  } else await downloadFiles(snapshot, files, folder, options);
  const needed = new Set(files);
  for (const table of schemaOfCommit(commit).tables) {
    const own = filesToRead(commit, table.name).filter((file) => needed.has(file));
    const rows = own.length > 0 ? readingFormatOf(commit).read(table, own, folder) : noRows(table);
    await db.run(`CREATE VIEW "${table.name}" AS ${rows}`);
  }
}
