import pMap from 'p-map';
import { addCounts } from '../collections/counts.js';
import { JobError } from '../errors/job-error.js';
import { buildDigest } from '../identity/build.js';
import { digestOf } from '../identity/digests.js';
import { putOwnFresh, tryReadOwn } from '../commits/own-files.js';
import { DamagedObjectError } from '../stored-rows/files/extents.js';
import { stagingFolder } from '../commits/staging.js';
import type { TaskOutcome, ResultOf, Stage, TaskFile, TaskSettings, UnitOf } from '../tasks/tasks.js';
import { listAll, locate } from '../store/store.js';
import type { Run } from './context.js';

/** How to share out a stage's units, and name one in an error. */
export interface Sharing<S extends Stage> {
  weightOf?: (unit: UnitOf<S>) => number;
  describe: (unit: UnitOf<S>) => string;
}

export interface Assigned<S extends Stage> {
  unit: UnitOf<S>;
  resultKey: string;
  /** An earlier attempt has stored its result. */
  isDone: boolean;
}

const TASK_FILES_AT_ONCE = 8;

const taskSettingsOf = ({ tableSettings, settings, erased }: Run): TaskSettings => ({
  ...tableSettings,
  read: settings.read,
  erased: erased.marks,
});

/** Gets each unit's result. One that an earlier controller of this run got is not worked out again. */
export async function runStage<S extends Stage>(
  run: Run,
  stage: S,
  units: readonly UnitOf<S>[],
  sharing: Sharing<S>,
): Promise<ResultOf<S>[]> {
  if (units.length === 0) return [];
  const folder = `${stagingFolder(run.staging.number, run.staging.runId)}/results/${stage}`;
  const done = new Set((await listAll(run.lake, folder)).map(({ key }) => key));
  // A result from before some damage was known may rest on it.
  const setting = digestOf([taskSettingsOf(run), [...run.damaged]]);
  const assigned = units.map((unit): Assigned<S> => {
    const resultKey = `${folder}/${digestOf([setting, unit])}.json`;
    return { unit, resultKey, isDone: done.has(resultKey) };
  });
  return dispatch(run, stage, assigned, sharing);
}

/** Has the runner do the units that are not done, and reads all their results. */
export async function dispatch<S extends Stage>(
  run: Run,
  stage: S,
  assigned: readonly Assigned<S>[],
  sharing: Sharing<S>,
): Promise<ResultOf<S>[]> {
  const pending = assigned.filter(({ isDone }) => !isDone);
  if (pending.length > 0) await runTasks(run, stage, pending, sharing);
  const read = async ({ resultKey, isDone }: Assigned<S>): Promise<TaskOutcome<S>> => {
    const outcome = await tryReadOwn<TaskOutcome<S>>(run.lake, resultKey);
    if (!outcome) {
      throw new JobError(
        `A task's result ${locate(run.lake, resultKey)} is gone: another run may have overtaken this one. Run again.`,
      );
    }
    if (!isDone) addCounts(run.report.requests, outcome.requests);
    return outcome;
  };
  const outcomes = await pMap(assigned, read, { concurrency: run.lake.concurrency });
  const damaged = outcomes.flatMap((outcome) => outcome.damaged ?? []);
  if (damaged.length > 0) throw new DamagedObjectError(damaged);
  return outcomes.map(({ result }) => result!);
}

async function runTasks<S extends Stage>(
  run: Run,
  stage: S,
  pending: readonly Assigned<S>[],
  { weightOf = () => 1, describe }: Sharing<S>,
): Promise<void> {
  const { lake, runner, staging, signal } = run;
  const shares = shareOut(pending, ({ unit }) => weightOf(unit), runner.maxTasks);
  const name = `${stage}-${digestOf(pending.map(({ resultKey }) => resultKey)).slice(0, 8)}`;
  const folder = `${stagingFolder(staging.number, staging.runId)}/tasks/${name}`;
  const write = (units: Assigned<S>[], index: number): Promise<void> => {
    const task: TaskFile<S> = { stage, build: buildDigest(), staging, settings: taskSettingsOf(run), units };
    return putOwnFresh(lake, `${folder}/${index}.json`, task);
  };
  await pMap(shares, write, { concurrency: Math.min(lake.concurrency, TASK_FILES_AT_ONCE), signal });
  const subjects = shares.map(
    (share) => describe(share[0]!.unit) + (share.length > 1 ? `, and ${share.length - 1} more` : ''),
  );
  await runner.run({ stage, lake: lake.location, folder, subjects }, signal);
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
