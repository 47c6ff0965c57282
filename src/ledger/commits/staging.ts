import { removeWhere, type Store } from '../../store/store.js';
import { DAY_MS } from '../../tables/calendar.js';
import { numbered, ownKey } from './own-files.js';

/** Where a run keeps what it makes on the way to a commit. */
export const stagingFolder = (commitNumber: number, runId: string, prefix = ''): string =>
  ownKey(`${prefix}staging`, `${numbered(commitNumber)}-${runId}`);

/**
 * Removes what was staged for commits that are published, and unfinished writes once they are a day old. What is
 * staged for a later commit also gets a day, as a run that was paused may yet commit it. That makes this safe even
 * for a caller that has lost the lock.
 */
export async function sweepStaging(store: Store, publishedNumber: number, prefix = ''): Promise<void> {
  const folder = ownKey(`${prefix}staging`);
  const dayAgoMs = Date.now() - DAY_MS;
  const commitOf = (key: string): number => parseInt(key.slice(folder.length + 1), 10);
  await removeWhere(store, folder, ({ key, modifiedMs }) => commitOf(key) <= publishedNumber || modifiedMs < dayAgoMs);
  await store.discardUnfinished(dayAgoMs);
}
