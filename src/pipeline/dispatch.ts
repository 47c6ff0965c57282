import pMap from 'p-map';
import { addCounts, type Counts } from '../counts.js';
import { JobError } from '../errors.js';
import { buildDigest, digestOf } from '../identity.js';
import { putOwnFresh, tryReadOwn } from '../lake/own-files.js';
import { stagingFolder } from '../lake/staging.js';
import { listAll, locate } from '../store/store.js';
import type { Run } from './context.js';
import { type Assigned, type MapTask, RECEIPT_SUFFIX, type ReduceTask, type TaskFile } from './work.js';

export interface Dispatch<T> {
  stage: TaskFile['stage'];
  units: readonly Assigned<T>[];
  weightOf: (unit: T) => number;
  describe: (unit: T) => string;
  taskOf: (units: Assigned<T>[]) => MapTask | ReduceTask;
}

const TASK_FILES_AT_ONCE = 8;

const tasksFolder = ({ staging }: Run): string => `${stagingFolder(staging.number, staging.runId)}/tasks`;

/** Shares units out among tasks, writes each task to the store, and has the runner run them. */
export async function dispatch<T>(run: Run, { stage, units, weightOf, describe, taskOf }: Dispatch<T>): Promise<void> {
  if (units.length === 0) return;
  const { lake, runner, staging, signal } = run;
  const shares = shareOut(units, weightOf, runner.maxTasks);
  const folder = `${tasksFolder(run)}/${stage}-${digestOf(units.map(({ resultKey }) => resultKey)).slice(0, 8)}`;
  const write = (share: Assigned<T>[], index: number): Promise<void> =>
    putOwnFresh(lake, `${folder}/${index}.json`, {
      ...taskOf(share),
      build: buildDigest(),
      staging,
    } satisfies TaskFile);
  await pMap(shares, write, { concurrency: Math.min(lake.concurrency, TASK_FILES_AT_ONCE), signal });
  const subjects = shares.map(
    (share) => describe(share[0]!) + (share.length > 1 ? `, and ${share.length - 1} more` : ''),
  );
  await runner.run({ stage, lake: lake.location, folder, subjects }, signal);
}

export async function resultAt<T>({ lake }: Run, resultKey: string): Promise<T> {
  const result = await tryReadOwn<T>(lake, resultKey);
  if (result) return result;
  throw new JobError(
    `A task's result ${locate(lake, resultKey)} is gone: another run may have overtaken this one. Run again.`,
  );
}

/** Adds the S3 requests that this run's workers made to its report. */
export async function collectReceipts(run: Run): Promise<void> {
  const receipts = (await listAll(run.lake, tasksFolder(run))).filter(({ key }) => key.endsWith(RECEIPT_SUFFIX));
  const read = ({ key }: { key: string }): Promise<{ requests: Counts } | undefined> => tryReadOwn(run.lake, key);
  for (const receipt of await pMap(receipts, read, { concurrency: run.lake.concurrency })) {
    addCounts(run.report.requests, receipt?.requests ?? {});
  }
}

/** The heaviest unit first, each to the lightest task so far. */
function shareOut<T>(units: readonly T[], weightOf: (unit: T) => number, maxTasks: number): T[][] {
  const weighed = units.map((unit) => ({ unit, weight: weightOf(unit) })).sort((a, b) => b.weight - a.weight);
  const tasks = weighed.slice(0, maxTasks).map(({ unit, weight }) => ({ units: [unit], weight }));
  for (const { unit, weight } of weighed.slice(tasks.length)) {
    const lightest = tasks.reduce((a, b) => (b.weight < a.weight ? b : a));
    lightest.units.push(unit);
    lightest.weight += weight;
  }
  return tasks.map((task) => task.units);
}
