import { addCounts, type Counts } from '../counts.js';
import { JobError, UsageError } from '../errors.js';
import { buildDigest, uniqueName } from '../identity.js';
import { createOwn, putOwnFresh, tryReadOwn } from '../lake/own-files.js';
import type { TaskRef } from '../runner/runner.js';
import { locate } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { mapSlice } from './map.js';
import { reducePartition } from './reduce.js';
import { RECEIPT_SUFFIX, type TaskFile } from './work.js';

/** What a worker does, in a thread or in a pod. A retry skips the units that an earlier attempt finished. */
export async function runTask(stores: Stores, { lake: location, folder, index }: TaskRef): Promise<void> {
  const before = stores.requests;
  const lake = await stores.open(location);
  const task = await tryReadOwn<TaskFile>(lake, `${folder}/${index}.json`);
  if (!task)
    throw new JobError(`The task ${locate(lake, folder)}/${index}.json is gone: a later run has committed. Run again.`);
  if (task.build !== buildDigest()) {
    throw new UsageError(
      'This worker and its controller are different builds of sparkify-etl. Give both the same image.',
    );
  }
  const finish = async (resultKey: string, work: () => Promise<object>): Promise<void> => {
    if (!(await lake.stat(resultKey))) await createOwn(lake, resultKey, { attempt: uniqueName(), ...(await work()) });
  };
  if (task.stage === 'map') {
    for (const slice of task.units) await finish(slice.resultKey, () => mapSlice(stores, lake, slice, task));
  } else {
    for (const partition of task.units) await finish(partition.resultKey, () => reducePartition(lake, partition, task));
  }
  await leaveReceipt(before);

  async function leaveReceipt(earlier: Counts): Promise<void> {
    const made = Object.entries(stores.requests).map(([kind, count]): [string, number] => [
      kind,
      count - (earlier[kind] ?? 0),
    ]);
    if (made.length === 0) return;
    const requests = addCounts(Object.fromEntries(made), location.startsWith('s3://') ? { PutObject: 1 } : {});
    await putOwnFresh(lake, `${folder}/${index}-${uniqueName()}${RECEIPT_SUFFIX}`, { requests });
  }
}
