// Queries in this process, which spares each one the start of the command.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { withLake } from '#src/analytics/answer.js';
import { allObjectsOf } from '#src/analytics/result.js';
import { FolderStore } from '#src/store/folder.js';
import { readLake } from './duckdb.js';
import { tempFolder } from './files.js';

/** @param lake A store, or the path of a folder. */
export function withAnswers(lake, sql, options, work) {
  const store = typeof lake === 'string' ? new FolderStore(lake) : lake;
  return withLake(store, () => [sql], { signal: new AbortController().signal, ...options }, work);
}

/** Every table of a tag, as `readLake` gives those of a lake. */
export async function readTag(lake, name) {
  const store = typeof lake === 'string' ? new FolderStore(lake) : lake;
  const folder = tempFolder();
  const queriesFor = ({ schema }) => schema.tables.map((table) => `FROM ${table.name}`);
  const options = { signal: new AbortController().signal, at: { tag: name } };
  await withLake(store, queriesFor, options, async (database, { schema }) => {
    for (const table of schema.tables) {
      mkdirSync(join(folder, table.name));
      await database.parquet(`FROM ${table.name}`, join(folder, table.name, 'all.parquet'));
    }
  });
  return readLake(folder);
}

export const rowsOf = (lake, sql, options) =>
  withAnswers(lake, sql, options, async (database) => allObjectsOf(await database.answer(sql)));
