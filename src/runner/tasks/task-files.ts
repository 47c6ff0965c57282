// Where a stage's tasks lie. Each has a file of its own, unless they are so few and small that all fit in one,
// which saves a write for each.

import pMap from 'p-map';
import { putOwnFresh, tryReadOwn } from '../../ledger/commits/own-files.js';
import { JobError } from '../../errors.js';
import { locate, type Store } from '../../store/store.js';
import type { Stage, TaskFile } from './tasks.js';

const SHARED_FILE = { name: 'all.json', mostTasks: 32, mostChars: 4 * 2 ** 20 };
const FILES_AT_ONCE = 8;

/** The units of every task, by its index. */
interface SharedTaskFile<S extends Stage> extends Omit<TaskFile<S>, 'units'> {
  shares: TaskFile<S>['units'][];
}

export async function writeTaskFiles<S extends Stage>(
  lake: Store,
  folder: string,
  { shares, ...common }: SharedTaskFile<S>,
  signal: AbortSignal,
): Promise<void> {
  let chars = 0;
  const fitInOne =
    shares.length <= SHARED_FILE.mostTasks &&
    shares.every((units) => (chars += JSON.stringify(units).length) <= SHARED_FILE.mostChars);
  if (fitInOne) return putOwnFresh(lake, `${folder}/${SHARED_FILE.name}`, { ...common, shares });
  const write = (units: TaskFile<S>['units'], index: number): Promise<void> =>
    putOwnFresh(lake, `${folder}/${index}.json`, { ...common, units });
  await pMap(shares, write, { concurrency: Math.min(lake.concurrency, FILES_AT_ONCE), signal });
}

export async function readTaskFile(lake: Store, folder: string, index: number): Promise<TaskFile> {
  const shared = await tryReadOwn<SharedTaskFile<Stage>>(lake, `${folder}/${SHARED_FILE.name}`);
  const task = shared
    ? { ...shared, units: shared.shares[index]! }
    : await tryReadOwn<TaskFile>(lake, `${folder}/${index}.json`);
  if (!task)
    throw new JobError(`The task ${index} in ${locate(lake, folder)} is gone: a later run has committed. Run again.`);
  return task;
}
