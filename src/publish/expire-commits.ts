// A commit that neither a rollback nor time travel can reach any more is cut down to its log entry. Its file is never
// removed, because its number has to stay taken: that is what stops a run that has lost its lock.

import type { KeyRange } from '../collections.js';
import type { Commit } from '../ledger/commits/commit.js';
import { isWholeCommit, LakeLog, type StoredCommit } from '../ledger/commits/log.js';
import { keysOfManifest } from '../ledger/commits/own-files.js';
import { PART_MANIFESTS, type PartList } from '../ledger/commits/part-list.js';
import { removeWhere, type Store, type StoredObject, unlessArchived } from '../store/store.js';
import { formatsOf, oldestReadableIn } from './formats.js';
import { logEntryOf } from './log-entries.js';

/** After an upgrade there can be thousands to cut down, and the next commits go on where one has stopped. */
const MOST_AT_ONCE = 200;

/** The commits that the publishing of `next` cuts down. Those before them were cut down by earlier ones. */
export function expiredBy(next: Commit, last: Commit | undefined): KeyRange {
  const start = last?.expires?.end ?? 1;
  const oldestReadable = formatsOf(next).map((format) => oldestReadableIn(format, next));
  const oldestNeeded = Math.min(next.number, next.undo.from, ...oldestReadable);
  return { start, end: Math.max(start, Math.min(oldestNeeded, start + MOST_AT_ONCE)) };
}

/** It can be repeated, and is safe for a run that has lost its lock, since what has expired never comes back. */
export async function expireCommits(lake: Store, { expires }: Commit): Promise<void> {
  if (!expires || expires.start === expires.end) return;
  const log = new LakeLog(lake);
  // The entry of an older format's commit follows from the commit before it, so this goes from the newest down.
  const oldestWhole = await unlessArchived(withChangesStored(log, expires.end));
  for (let number = expires.end - 1; number >= expires.start; number--) await unlessArchived(cutDown(log, number));
  if (oldestWhole?.partList) await removeEarlierManifests(lake, oldestWhole.number, oldestWhole.partList);
}

async function withChangesStored(log: LakeLog, number: number): Promise<StoredCommit | undefined> {
  const stored = await log.readStored(number);
  if (stored && !stored.changes) await log.replace({ ...stored, changes: (await logEntryOf(log, stored)).changes });
  return stored;
}

/** One that is damaged is left for `verify --repair`. */
async function cutDown(log: LakeLog, number: number): Promise<void> {
  const stored = await log.readStored(number);
  if (stored && isWholeCommit(stored)) await log.replace(await logEntryOf(log, stored));
}

/** A later commit names only the manifests that this one names, and those that were written after it. */
function removeEarlierManifests(lake: Store, number: number, { manifests }: PartList): Promise<void> {
  const named = new Set(manifests.flatMap(keysOfManifest));
  const isUnused = ({ key }: StoredObject): boolean =>
    parseInt(key.slice(PART_MANIFESTS.length + 1), 10) <= number && !named.has(key);
  return removeWhere(lake, PART_MANIFESTS, isUnused);
}
