// Has workers do units of work. A result is stored as `spills/COMMIT/STAGE-DIGEST-GENERATION.json`, where the digest
// covers all that it depends on, so a unit that has been done on the way to the same commit is not done again.
import pMap from 'p-map';
import { addCounts, streamGroups, sumOf } from '../collections.js';
import { MIB } from '../config/setting.js';
import { JobError } from '../errors.js';
import { buildDigest, digestOf } from '../identity.js';
import { endOf, type IndexRef } from '../ledger/commits/commit.js';
import { tryReadOwn } from '../ledger/commits/own-files.js';
import { stagingFolder } from '../ledger/commits/staging.js';
import { areaFolder, chooseSectionDays, DamagedObjectError, SPILLS } from '../ledger/row-files/sections.js';
import { folderColumnOf } from '../ledger/row-files/streams.js';
import {
  type Partition,
  type ResultOf,
  type Stage,
  type TaskOutcome,
  type TaskSettings,
  type UnitOf,
  writeTaskFiles,
} from '../runner/tasks.js';
import { locate } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import { SONG_FOLDERS } from '../tables/songs.js';
import { inputAccessIn, type Run } from './context.js';
import { inAllForms } from './input/matches.js';
import { describeSlice, weighSlice } from './rows/plan-slices.js';
import { isByTime } from './tables/planner.js';

interface Assignment<S extends Stage> {
  unit: UnitOf<S>;
  resultKey: string;
  /** The result, if an earlier attempt has stored one that can be used. */
  reused?: ResultOf<S>;
}

/** Resolves to each unit's result. Throws a DamagedObjectError if a worker met damage. */
export async function dispatch<S extends Stage>(
  run: Run,
  stage: S,
  units: readonly UnitOf<S>[],
): Promise<ResultOf<S>[]> {
  if (units.length === 0) return [];
  const { concurrency } = run.lake;
  return run.telemetry.timed(stage, async () => {
    const forTasks = taskSettings(run, stage);
    const dependencies = digestOf(listDependencies(run, stage, forTasks));
    const assignments = await pMap(units, (unit) => assign(run, stage, unit, dependencies), { concurrency });
    const pending = assignments.filter(({ reused }) => !reused);
    if (pending.length > 0) await runTasks(run, stage, forTasks, pending);
    const outcomes = await pMap(assignments, (assignment) => readOutcome(run, assignment), { concurrency });
    const damaged = outcomes.flatMap((outcome) => outcome.damaged ?? []);
    if (damaged.length > 0) throw new DamagedObjectError(damaged);
    return outcomes.map(({ result }) => result!);
  });
}

/**
 * Groups the units of a stage that can have millions. The caller dispatches one batch and stores its results before
 * the next is planned, so the controller never holds them all. A usual stage is one batch.
 */
export function inBatches<T>({ settings }: Run, units: Iterable<T> | AsyncIterable<T>): AsyncIterable<T[]> {
  return streamGroups(units, settings.tuning.batchBytes, (unit) => JSON.stringify(unit).length);
}

function taskSettings(run: Run, stage: Stage): TaskSettings {
  return {
    ...run.tableSettings,
    ...run.retention,
    erased: run.erased.hashes,
    erasing: run.erasing,
    erasedBy: run.erased.rules,
    nowMs: run.nowMs,
    futureFromMs: run.futureFromMs,
    sectionDays: chooseSectionDays(run.expectedEvents),
    read: run.settings.read,
    inputAccess: inputAccessIn(run.remembered),
    matches: stage === 'collect' || stage === 'reduce' ? inAllForms(run.matches) : undefined,
  };
}

/** What a result depends on beside its unit. */
function listDependencies(run: Run, stage: Stage, forTasks: TaskSettings): unknown[] {
  const { staging, settings, schema, erased, retention, inventory } = run;
  // Any run can use what a mapper stored, unless it is to parse everything itself.
  if (stage === 'map') return [erased.hashes, erased.rules, retention.storesFromMs, settings.full && staging.runId];
  // Table files are staged for one run. A result from before some damage was known may rest on that damage.
  return [staging.runId, schema, { ...forTasks, nowMs: 0, futureFromMs: 0 }, inventory.damaged];
}

async function assign<S extends Stage>(
  { lake, staging, inventory }: Run,
  stage: S,
  unit: UnitOf<S>,
  dependencies: string,
): Promise<Assignment<S>> {
  const stem = `${areaFolder(SPILLS, staging.number)}/${stage}-${digestOf([dependencies, unit])}`;
  const keyOf = (generation: number): string => `${stem}-${generation}.json`;
  const { all, recent } = inventory.taskResults;
  let newest = 0;
  while (all.has(keyOf(newest + 1))) newest++;

  const isRecent = newest > 0 && recent.has(keyOf(newest));
  const result = isRecent ? (await tryReadOwn<TaskOutcome<S>>(lake, keyOf(newest)))?.result : undefined;
  const hasLostRows = result && 'segment' in result && inventory.isDamaged(result.segment);
  if (result && !hasLostRows) return { unit, resultKey: keyOf(newest), reused: result };
  return { unit, resultKey: keyOf(newest + 1) };
}

async function runTasks<S extends Stage>(
  run: Run,
  stage: S,
  settings: TaskSettings,
  pending: readonly Assignment<S>[],
): Promise<void> {
  const { lake, runner, staging, schema, signal } = run;
  const { weigh, describe, isAlwaysLarge }: StageTraits<UnitOf<S>> = STAGES[stage];
  const weighAssignment = ({ unit }: Assignment<S>): number => weigh(unit, schema);
  const shares = shareOut(pending, weighAssignment, runner.maxTasks);
  const name = `${stage}-${digestOf(pending.map(({ resultKey }) => resultKey)).slice(0, 8)}`;
  const folder = `${stagingFolder(staging.number, staging.runId)}/tasks/${name}`;
  const tasks = { stage, build: buildDigest(), staging, schema, settings, shares };
  await writeTaskFiles(lake, folder, tasks, signal);
  const subjects = shares.map(
    ([first, ...others]) => describe(first!.unit, schema) + (others.length > 0 ? `, and ${others.length} more` : ''),
  );
  const bytes = isAlwaysLarge ? Infinity : sumOf(pending, weighAssignment);
  await runner.run({ stage, lake: lake.location, scratch: lake.scratchLocation, folder, subjects, bytes }, signal);
}

async function readOutcome<S extends Stage>(
  { lake, report }: Run,
  { resultKey, reused }: Assignment<S>,
): Promise<TaskOutcome<S>> {
  if (reused) return { result: reused };
  const outcome = await tryReadOwn<TaskOutcome<S>>(lake, resultKey);
  if (!outcome) {
    throw new JobError(
      `A task's result ${locate(lake, resultKey)} is gone: another run may have overtaken this one. Run again.`,
    );
  }
  addCounts(report.requests, outcome.requests ?? {});
  return outcome;
}

/** The heaviest unit first, each to the lightest task so far. */
function shareOut<T>(units: readonly T[], weigh: (unit: T) => number, maxTasks: number): T[][] {
  const weighed = units.map((unit) => ({ unit, weight: weigh(unit) })).sort((a, b) => b.weight - a.weight);
  const tasks = weighed.slice(0, maxTasks).map(({ unit, weight }) => ({ units: [unit], weight }));
  for (const { unit, weight } of weighed.slice(tasks.length)) {
    const lightest = tasks.reduce((a, b) => (b.weight < a.weight ? b : a));
    lightest.units.push(unit);
    lightest.weight += weight;
  }
  return tasks.map((task) => task.units);
}

interface StageTraits<Unit> {
  /** The bytes that a unit reads. They share out the units, and tell a runner whether the stage is worth pods. */
  weigh: (unit: Unit, schema: Schema) => number;
  /** It unpacks input or writes tables, so its weights only compare with each other. */
  isAlwaysLarge?: true;
  /** Names a unit in an error. */
  describe: (unit: Unit, schema: Schema) => string;
}

/** A request takes about as long as reading this much. */
const REQUEST_BYTES = 16 * 1024;
/** Writing a file of its own for nearly every song costs this many times what a play does. */
const SONG_FOLDER_COST = 100;

const weighExtents = (extents: readonly { bytes: number }[]): number =>
  sumOf(extents, ({ bytes }) => REQUEST_BYTES + bytes);
const weighFiles = (files: readonly IndexRef[]): number => sumOf(files, (index) => REQUEST_BYTES + endOf(index));

function describePartition({ kind, range }: Partition, schema: Schema): string {
  const moment = (ms: number): string => new Date(ms).toISOString();
  return isByTime(schema, kind) ? `${kind} from ${moment(range.start)} to ${moment(range.end)}` : kind;
}

const READS_A_PARTITION: StageTraits<Partition> = {
  weigh: ({ sections, previous }) => weighExtents(sections) + weighExtents(previous?.sections ?? []),
  describe: describePartition,
};

const STAGES: { [S in Stage]: StageTraits<UnitOf<S>> } = {
  map: { weigh: weighSlice, isAlwaysLarge: true, describe: describeSlice },
  import: { weigh: ({ files }) => weighExtents(files), isAlwaysLarge: true, describe: ({ files }) => files[0]!.path },
  remap: {
    weigh: (unit) =>
      weighFiles(unit.flatMap(({ segment }) => segment.rowFiles)) +
      weighExtents(unit.flatMap(({ withdrawal }) => withdrawal?.steps ?? []).flatMap(({ against }) => against)),
    describe: (unit) => `the records of ${unit[0]!.segment.files[0]!.name}`,
  },
  compare: {
    weigh: ({ before, after }) => weighExtents(before) + weighExtents(after),
    describe: () => 'the records of corrected files',
  },
  // A row file has at most a few MiB.
  copy: { weigh: () => 4 * MIB, describe: ({ from }) => from },
  count: { weigh: weighExtents, describe: (files) => files[0]!.path },
  compact: {
    weigh: (unit) => weighFiles(unit.flatMap(({ segments }) => segments).flatMap(({ rowFiles }) => rowFiles)),
    describe: (unit) => `the rows of ${unit[0]!.segments[0]!.files[0]!.name}`,
  },
  combine: READS_A_PARTITION,
  dedupe: READS_A_PARTITION,
  impact: { weigh: ({ parts }) => weighFiles(parts.flat()), describe: () => 'the plays that new songs affect' },
  collect: READS_A_PARTITION,
  match: {
    weigh: ({ songs, wantedKeys }) => weighExtents(songs) + weighExtents(wantedKeys.flat()),
    describe: () => 'titles',
  },
  reduce: {
    weigh: ({ kind, weight }, schema) =>
      kind === SONG_FOLDERS && folderColumnOf(schema) ? weight * SONG_FOLDER_COST : weight,
    isAlwaysLarge: true,
    describe: describePartition,
  },
  tag: {
    weigh: ({ tables }) => weighExtents(tables.flatMap(({ files }) => files)),
    isAlwaysLarge: true,
    describe: ({ tables }) => tables[0]!.files[0]!.path,
  },
  publish: { weigh: (files) => files.length, isAlwaysLarge: true, describe: (files) => files[0]!.path },
};
