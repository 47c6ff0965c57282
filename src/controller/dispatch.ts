import pMap from 'p-map';
import { streamGroups, sumOf } from '../collections.js';
import { tryReadOwn } from '../ledger/commits/own-files.js';
import { stagingFolder } from '../ledger/commits/staging.js';
import { JobError } from '../errors.js';
import { buildDigest, digestOf } from '../identity.js';
import { locate } from '../store/store.js';
import { areaFolder, DamagedObjectError, SPILLS } from '../ledger/row-files/sections.js';
import type { Inventory } from '../ledger/inventory.js';
import { HOUR_MS } from '../tables/calendar.js';
import { writeTaskFiles } from '../runner/tasks/task-files.js';
import { bytesToRead } from '../runner/tasks/task-sizes.js';
import type { ResultOf, Stage, TaskOutcome, TaskSettings, UnitOf } from '../runner/tasks/tasks.js';
import { inputAccessIn, type Run } from './context.js';

/** How to share out a stage's units, and name one in an error. */
export interface Sharing<S extends Stage> {
  weightOf?: (unit: UnitOf<S>) => number;
  describe: (unit: UnitOf<S>) => string;
}

interface Assignment<S extends Stage> {
  unit: UnitOf<S>;
  resultKey: string;
  /** The result, if an earlier attempt has stored one that can be used. */
  reused?: ResultOf<S>;
}

/** What one try at staging a commit works with. There is another try whenever damage is found. */
export interface Round {
  dispatcher: Dispatcher;
  inventory: Inventory;
}

/**
 * Has workers do units of work. A result is stored as `spills/COMMIT/STAGE-DIGEST-GENERATION.json`, where the digest
 * covers all that it depends on, so a unit that has been done on the way to the same commit is not done again.
 */
export class Dispatcher {
  /** Events from this time on are rejected. */
  readonly futureFromMs: number;
  readonly #settings: TaskSettings;

  constructor(
    private readonly run: Run,
    private readonly inventory: Inventory,
  ) {
    const { settings, erased, erasing, nowMs, inspection } = run;
    // A clock that has fallen behind must not put all new events in the future.
    const latestMs = Math.max(nowMs, Date.parse(inspection.commit?.createdAt ?? '') || 0);
    this.futureFromMs = latestMs + settings.checks.maxAheadHours * HOUR_MS + 1;
    this.#settings = {
      ...run.tableSettings,
      ...run.retention,
      erased: erased.marks,
      erasing,
      userIdKeys: erased.userIdKeys,
      nowMs,
      futureFromMs: this.futureFromMs,
      read: settings.read,
      inputAccess: inputAccessIn(run.remembered),
    };
  }

  /** Resolves to each unit's result. Throws a DamagedObjectError if a worker met damage. */
  async dispatch<S extends Stage>(stage: S, units: readonly UnitOf<S>[], sharing: Sharing<S>): Promise<ResultOf<S>[]> {
    const { concurrency } = this.run.lake;
    const dependencies = digestOf(this.#dependenciesOf(stage));
    const assignments = await pMap(units, (unit) => this.#assign(stage, unit, dependencies), { concurrency });
    const pending = assignments.filter(({ reused }) => !reused);
    if (pending.length > 0) await this.#runTasks(stage, pending, sharing);
    const outcomes = await pMap(assignments, (assignment) => this.#outcomeOf(assignment), { concurrency });
    const damaged = outcomes.flatMap((outcome) => outcome.damaged ?? []);
    if (damaged.length > 0) throw new DamagedObjectError(damaged);
    return outcomes.map(({ result }) => result!);
  }

  /**
   * Groups the units of a stage that can have millions. The caller dispatches one batch and stores its results before
   * the next is planned, so the controller never holds them all. A usual stage is one batch.
   */
  inBatches<T>(units: Iterable<T> | AsyncIterable<T>): AsyncIterable<T[]> {
    return streamGroups(units, this.run.settings.tuning.batchBytes, (unit) => JSON.stringify(unit).length);
  }

  /** What a result depends on beside its unit. */
  #dependenciesOf(stage: Stage): unknown {
    const { staging, settings, schema } = this.run;
    // Any run can use what a mapper stored, unless it is to parse everything itself.
    const { erased, userIdKeys, storesFromMs } = this.#settings;
    if (stage === 'map') return [erased, userIdKeys, storesFromMs, settings.full && staging.runId];
    // Table files are staged for one run. A result from before some damage was known may rest on that damage.
    return [staging.runId, schema, { ...this.#settings, nowMs: 0, futureFromMs: 0 }, this.inventory.damaged];
  }

  async #assign<S extends Stage>(stage: S, unit: UnitOf<S>, dependencies: string): Promise<Assignment<S>> {
    const { lake, staging } = this.run;
    const stem = `${areaFolder(SPILLS, staging.number)}/${stage}-${digestOf([dependencies, unit])}`;
    const keyOf = (generation: number): string => `${stem}-${generation}.json`;
    const { all, recent } = this.inventory.taskResults;
    let newest = 0;
    while (all.has(keyOf(newest + 1))) newest++;

    const isRecent = newest > 0 && recent.has(keyOf(newest));
    const result = isRecent ? (await tryReadOwn<TaskOutcome<S>>(lake, keyOf(newest)))?.result : undefined;
    const hasLostRows = result && 'segment' in result && this.inventory.isDamaged(result.segment);
    if (result && !hasLostRows) return { unit, resultKey: keyOf(newest), reused: result };
    return { unit, resultKey: keyOf(newest + 1) };
  }

  async #runTasks<S extends Stage>(
    stage: S,
    pending: readonly Assignment<S>[],
    { weightOf = () => 1, describe }: Sharing<S>,
  ): Promise<void> {
    const { lake, runner, staging, schema, signal } = this.run;
    const shares = shareOut(pending, ({ unit }) => weightOf(unit), runner.maxTasks);
    const name = `${stage}-${digestOf(pending.map(({ resultKey }) => resultKey)).slice(0, 8)}`;
    const folder = `${stagingFolder(staging.number, staging.runId)}/tasks/${name}`;
    const tasks = { stage, build: buildDigest(), staging, schema, settings: this.#settings, shares };
    await writeTaskFiles(lake, folder, tasks, signal);
    const subjects = shares.map(
      (share) => describe(share[0]!.unit) + (share.length > 1 ? `, and ${share.length - 1} more` : ''),
    );
    const bytes = sumOf(pending, ({ unit }) => bytesToRead(stage, unit));
    await runner.run({ stage, lake: lake.location, folder, subjects, bytes }, signal);
  }

  async #outcomeOf<S extends Stage>({ resultKey, reused }: Assignment<S>): Promise<Omit<TaskOutcome<S>, 'requests'>> {
    if (reused) return { result: reused };
    const { lake, telemetry } = this.run;
    const outcome = await tryReadOwn<TaskOutcome<S>>(lake, resultKey);
    if (!outcome) {
      throw new JobError(
        `A task's result ${locate(lake, resultKey)} is gone: another run may have overtaken this one. Run again.`,
      );
    }
    telemetry.countRequests(outcome.requests);
    return outcome;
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
