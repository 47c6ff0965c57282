// A worker reads one task file and does its units, by calling the mapper, the reducer or compaction. It is the same
// code in a thread and in a pod, and holds no state: all that it makes is in the store before its result is.
import { isMainThread, workerData } from 'node:worker_threads';
import { addCounts, type Counts } from './collections.js';
import type { S3Settings } from './config/schema.js';
import { UsageError } from './errors.js';
import { buildDigest, uniqueName } from './identity.js';
import { createOwn } from './ledger/commits/own-files.js';
import { DamagedObjectError } from './ledger/row-files/sections.js';
import { mapSlice } from './mapper/map.js';
import { combineLatest } from './reducer/by-key.js';
import { collectJoinKeys, findImpact, matchSongs } from './reducer/join-stages.js';
import { reducePartition } from './reducer/reduce.js';
import type { TaskRef } from './runner/runner.js';
import {
  readTaskFile,
  type ResultOf,
  type Stage,
  type TaskContext,
  type TaskOutcome,
  type UnitOf,
} from './runner/tasks.js';
import { serve } from './runner/thread.js';
import { Stores } from './store/location.js';
import { OverlayStore } from './store/overlay.js';

/** The stages that most runs have are loaded as a worker starts, and the others when they are first needed. */
const WORK: { [S in Stage]: (context: TaskContext, unit: UnitOf<S>) => Promise<ResultOf<S>> } = {
  map: mapSlice,
  combine: combineLatest,
  dedupe: reducePartition,
  impact: findImpact,
  collect: collectJoinKeys,
  match: matchSongs,
  reduce: reducePartition,
  count: async (context, unit) => (await import('./history/import-tables.js')).countDaysInFiles(context, unit),
  import: async (context, unit) => (await import('./history/import-tables.js')).importTables(context, unit),
  remap: async (context, unit) => (await import('./mapper/remap.js')).remapSegments(context, unit),
  compare: async (context, unit) => (await import('./ledger/compare.js')).compareVersions(context, unit),
  copy: async (context, unit) => (await import('./ledger/refusal.js')).copyRowFile(context, unit),
  compact: async (context, unit) => (await import('./ledger/row-files/compact.js')).compactSegments(context, unit),
  tag: async (context, unit) => (await import('./reducer/tag-files.js')).writeTagFiles(context, unit),
  publish: async ({ lake, staging }, files) => {
    const { placeFiles } = await import('./publish/publish.js');
    return { lost: await placeFiles(lake, staging, files) };
  },
};

/** What a worker does, in a thread or in a pod. A retry skips the units that an earlier attempt finished. */
export async function runTask(stores: Stores, { lake: location, scratch, folder, index }: TaskRef): Promise<void> {
  let counted = stores.requests;
  const stored = await stores.open(location);
  const lake = scratch ? new OverlayStore(stored, await stores.open(scratch)) : stored;
  const task = await readTaskFile(lake, folder, index);
  if (task.build !== buildDigest()) {
    throw new UsageError(
      'This worker and its controller are different builds of sparkify-etl. Give both the same image.',
    );
  }
  const { staging, schema, settings } = task;
  stores.reachInputBy(settings.inputAccess);
  const context: TaskContext = { stores, lake, staging, schema, settings };
  for (const { unit, resultKey } of task.units) {
    // A task with one unit is tried again only if that failed, so asking would be a wasted request.
    if (task.units.length > 1 && (await lake.stat(resultKey))) continue;
    const outcome = await attempt(context, task.stage, unit);
    const thisWrite: Counts = (scratch ?? location).startsWith('s3://') ? { PutObject: 1 } : {};
    const requests = addCounts(difference(stores.requests, counted), thisWrite);
    await createOwn(lake, resultKey, { attempt: uniqueName(), ...outcome, requests });
    counted = stores.requests;
  }
}

async function attempt<S extends Stage>(context: TaskContext, stage: S, unit: UnitOf<S>): Promise<TaskOutcome<S>> {
  try {
    return { result: await WORK[stage](context, unit) };
  } catch (error) {
    if (error instanceof DamagedObjectError) return { damaged: error.keys };
    throw error;
  }
}

function difference(now: Counts, before: Counts): Counts {
  const made: Counts = {};
  for (const [kind, count] of Object.entries(now))
    if (count > (before[kind] ?? 0)) made[kind] = count - (before[kind] ?? 0);
  return made;
}

if (!isMainThread) {
  const stores = new Stores(workerData as S3Settings);
  buildDigest(); // It is worked out while the controller still plans.
  await serve((task: TaskRef) => runTask(stores, task));
}
