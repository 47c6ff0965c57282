// Queries in this process, which spares each one the start of the command.
import { withLake } from '#src/analytics/answer.js';
import { allObjectsOf } from '#src/analytics/result.js';
import { FolderStore } from '#src/store/folder.js';

/** @param lake A store, or the path of a folder. */
export function withAnswers(lake, sql, options, work) {
  const store = typeof lake === 'string' ? new FolderStore(lake) : lake;
  return withLake(store, () => [sql], { signal: new AbortController().signal, ...options }, work);
}

export const rowsOf = (lake, sql, options) =>
  withAnswers(lake, sql, options, async (database) => allObjectsOf(await database.answer(sql)));
