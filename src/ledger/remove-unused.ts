import { streamGroups } from '../collections.js';
import { type Commit, spillsOf } from './commits/commit.js';
import { LakeLog } from './commits/lake-log.js';
import { keysOfManifest } from './commits/manifest-files.js';
import { TextSet } from './text-set.js';
import { REMOVED_AT_ONCE, type Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { commitOfKey, ROWS, SPILLS } from './row-files/extents.js';
import { UNCOMMITTED_DAYS } from './inventory.js';
import type { Ledger } from './ledger.js';
import { keysOfRefusal, openLedger, readRefusal, spareRowFiles } from './refusal.js';

const OWN_NAME = /\/[^./][^/]*\.(rows|spill|json|json\.gz)$/;

/**
 * Removes the row files, manifests and spills that a published commit does not name.
 *
 * A later commit names only what this one names or what is written after it, so whatever else was written up to it
 * can go, even by a run that has lost its lock. What was written for the next commit waits until no run can use it.
 *
 * @param ledger The commit's own.
 * @param keepsUncommitted False after an erasure, as what failed runs have left may hold the users.
 */
export async function removeUnused(
  lake: Store,
  { commit, ledger }: { commit: Commit | undefined; ledger: Ledger },
  keepsUncommitted: boolean,
): Promise<void> {
  const used = await keysUsedBy(ledger);
  for (const { key } of spillsOf(commit?.parts ?? [])) used.add(key);

  const number = commit?.number ?? 0;
  const staleMs = keepsUncommitted ? Date.now() - UNCOMMITTED_DAYS * DAY_MS : Infinity;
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
  if (stale.length === 0 || (await new LakeLog(lake).has(number + 1))) return;

  // What a refused run has stored waits for as long as it takes.
  const refusal = await readRefusal(lake, commit);
  const pending = await keysUsedBy(openLedger(lake, { refusal }));
  for (const key of refusal ? keysOfRefusal(commit, refusal.number) : []) pending.add(key);
  await lake.remove(stale.filter((key) => !pending.has(key)));
}

async function keysUsedBy(ledger: Ledger): Promise<TextSet> {
  const used = new TextSet();
  for (const key of ledger.manifests.flatMap(keysOfManifest)) used.add(key);
  for await (const segment of ledger.segments())
    for (const { key } of [...segment.rowFiles, ...spareRowFiles(segment)]) used.add(key);
  return used;
}
