import { streamGroups } from '../collections/groups.js';
import { manifestsOf, type Commit } from '../commits/commit.js';
import { LakeLog } from '../commits/lake-log.js';
import { keysOfManifest } from '../commits/manifest-files.js';
import { TextSet } from '../identity/text-set.js';
import { REMOVED_AT_ONCE, type Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { commitOfKey, ROWS, SPILLS } from './files/extents.js';
import { UNCOMMITTED_DAYS } from './inventory.js';
import type { Ledger } from './ledger.js';
import { keysOfRefusal, readRefusal } from './refusal.js';
import { rowFileKeysOf } from './segment.js';

const OWN_NAME = /\/[^./][^/]*\.(rows|spill|json|json\.gz)$/;

/**
 * Removes the row files, manifests and spills that a published commit does not name.
 *
 * A later commit names only what this one names or what is written after it, so whatever else was written up to it
 * can go, even by a run that has lost its lock. What was written for the next commit waits until no run can use it.
 *
 * @param ledger The commit's own.
 */
export async function removeUnused(lake: Store, commit: Commit | undefined, ledger: Ledger): Promise<void> {
  const used = new TextSet();
  for (const key of manifestsOf(commit).flatMap(keysOfManifest)) used.add(key);
  for (const { spills } of commit?.parts ?? []) for (const { key } of spills) used.add(key);
  for await (const { rowFiles } of ledger.segments()) for (const { key } of rowFiles) used.add(key);

  const number = commit?.number ?? 0;
  const staleMs = Date.now() - UNCOMMITTED_DAYS * DAY_MS;
  const stale: string[] = [];
  async function* listPassed(): AsyncIterable<string> {
    for (const area of [ROWS, SPILLS]) {
      for await (const { key, modifiedMs } of lake.list(area)) {
        if (used.has(key) || !OWN_NAME.test(key)) continue;
        if (commitOfKey(key) <= number) yield key;
        else if (commitOfKey(key) === number + 1 && modifiedMs < staleMs) stale.push(key);
      }
    }
  }
  for await (const keys of streamGroups(listPassed(), REMOVED_AT_ONCE)) await lake.remove(keys);
  const isNextUnmade = stale.length > 0 && !(await new LakeLog(lake).has(number + 1));
  if (isNextUnmade) await lake.remove(await withoutWaiting(lake, commit, stale));
}

/** What a refused run has stored waits for as long as it takes. */
async function withoutWaiting(lake: Store, commit: Commit | undefined, keys: string[]): Promise<string[]> {
  const refusal = await readRefusal(lake, commit);
  const waiting = new Set(refusal && [...keysOfRefusal(commit, refusal.number), ...rowFileKeysOf(refusal.segments)]);
  return keys.filter((key) => !waiting.has(key));
}
