// The controller plans a run, has workers do it, checks the result, and commits it. This file is the whole flow:
// `rows/` updates the stored rows, `input/` judges the input, `tables/` and `join/` build and commit the tables.
//
// What always holds:
// 1. The controller reads no rows but rejects, so its memory follows the number of files and not their size.
// 2. Stages return values. Only `Reporter` writes to the report, and nothing is decided by reading it.
// 3. A run can be killed anywhere. The next one finishes its commit, or reuses its work.
import { CommitLog } from '../commits/commit-log.js';
import { type Commit, omittedFieldsOf } from '../commits/commit.js';
import { commaItemsOf } from '../config/setting.js';
import { JobError } from '../errors/job-error.js';
import { digestOf } from '../identity/digests.js';
import type { Source } from '../input/discover.js';
import { ErasedUsers, readErased } from '../lake/erased.js';
import { inspectLake, publishLatest } from '../lake/inspect.js';
import { withLock } from '../lake/lock.js';
import { locate, type Store } from '../store/store.js';
import { DamagedObjectError } from '../stored-rows/files/extents.js';
import { Inventory } from '../stored-rows/inventory.js';
import type { Listed } from '../stored-rows/listed.js';
import { policyOf } from '../stored-rows/policy.js';
import { type Run, type RunOptions, shapeOfRun, tableSettingsOf } from './context.js';
import { Dispatcher } from './dispatch.js';
import { checkInput } from './input/check-input.js';
import { saveRejects } from './input/rejects.js';
import { checkLocations, listInput, refuseOverlap } from './list.js';
import { Reporter } from './reporter.js';
import { parseInput } from './rows/map-stage.js';
import { openStoredRows } from './rows/open-rows.js';
import { type Rows, updateRows } from './rows/update-rows.js';
import { checkRemembered, scrubRecords, userIdKeysOf } from './scrub.js';
import { type RunOutcome, sweep } from './sweep.js';
import { buildParts, type Built } from './tables/build-parts.js';
import { checkResult } from './tables/check-result.js';
import { commitResult } from './tables/commit-stage.js';
import { assertNothingLost, publishResult } from './tables/publish-stage.js';

/** Each stage can be the first to meet some damage. */
const MAX_ROUNDS = 8;

/** All that the next commit will name. */
interface Staged {
  rows: Rows;
  built: Built;
  dispatcher: Dispatcher;
}

export async function runPipeline(options: RunOptions): Promise<void> {
  const { settings, stores, report, log, signal } = options;
  const reporter = new Reporter(options);
  const sources = await checkLocations(stores, settings);
  const lake = await stores.open(settings.output);
  reporter.sources(sources);
  await lake.checkWritable();
  reporter.lake(lake);
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  await withLock(lake, lock, async (signal) => {
    const run = await beginRun({ ...options, signal }, reporter, lake, sources);
    await updateLake(run, reporter, await reporter.timed('list', () => listInput(run, sources)));
  });
}

/** For a caller that holds the lock. */
export async function beginRun(
  options: RunOptions,
  reporter: Reporter,
  lake: Store,
  sources: readonly Source[] = [],
): Promise<Run> {
  const { stores, runner, signal } = options;
  const { runId, startedAt } = options.report;
  const last = await reporter.timed('inspect', () => publishLatest(lake, options.settings, signal));
  const { settings, schema, retention } = shapeOfRun(options.settings, last);
  refuseOverlap(settings, sources, schema);
  const inspection = await reporter.timed('inspect', () => inspectLake(lake, last, schema, settings));
  const { marks } = await readErased(lake);
  const erased = new ErasedUsers(marks, userIdKeysOf({ settings, schema }, marks.length > 0 ? last : undefined));
  reporter.newestCommit(last);
  await runner.adopt(signal);
  return {
    settings,
    stores,
    runner,
    signal,
    telemetry: reporter,
    startedAt,
    lake,
    inspection,
    staging: { number: (last?.number ?? 0) + 1, runId },
    schema,
    retention,
    tableSettings: tableSettingsOf(settings, last),
    erased,
    isErasing: !erased.isEmpty && last?.history?.erased !== digestOf(erased.marks),
    isOmitting: commaItemsOf(settings.read.omitFields).some((field) => !omittedFieldsOf(last).includes(field)),
  };
}

/**
 * Stages the next commit, checks it, creates it, publishes it and sweeps up. Resolves to the newest commit.
 *
 * @param input Absent for an erasure, which works from the stored rows alone.
 */
export async function updateLake(run: Run, reporter: Reporter, input?: Listed): Promise<Commit> {
  let outcome: RunOutcome = { hasSucceeded: false, commit: run.inspection.commit };
  try {
    checkRemembered(run);
    if (run.isErasing || run.isOmitting) await scrubRecords(run);
    const { rows, built, dispatcher } = await stageUndamaged(run, reporter, input);
    reporter.tables(run, rows, built);
    await reporter.timed('check', () => checkResult(run, rows, built));
    const { commit, isNew, ledger } = await reporter.timed('commit', () => commitResult(run, rows, built.parts));
    if (isNew) {
      const published = await reporter.timed('publish', () => publishResult(run, dispatcher, commit));
      reporter.newestCommit(published.commit);
      reporter.newKeys(rows.keys);
      assertNothingLost(run, published);
    }
    outcome = { hasSucceeded: true, commit, ledger };
    return commit;
  } finally {
    if (!run.signal.aborted) await reporter.timed('sweep', () => sweep(run, outcome));
  }
}

/** Starts again whenever some of the job's own files turn out to be damaged, and then does without them. */
async function stageUndamaged(run: Run, reporter: Reporter, input: Listed | undefined): Promise<Staged> {
  const { lake, staging } = run;
  const damaged = new Set<string>();
  for (let round = 0; round < MAX_ROUNDS; round++) {
    try {
      const inventory = await reporter.timed('inspect', () => Inventory.list(lake, damaged));
      return await stage(run, reporter, inventory, input);
    } catch (error) {
      if (!(error instanceof DamagedObjectError)) throw error;
      await new CommitLog<Commit>(lake).assertNotOvertaken(staging.number);
      reporter.warn(`${locate(lake, error.keys[0]!)} was damaged or missing.`);
      for (const key of error.keys) damaged.add(key);
    }
  }
  throw new JobError(`The job's files in ${lake.location} keep reading back damaged. Check the disk or the server.`);
}

async function stage(run: Run, reporter: Reporter, inventory: Inventory, input: Listed | undefined): Promise<Staged> {
  const dispatcher = new Dispatcher(run, inventory);
  const stored = openStoredRows(run, inventory, { hasInput: input !== undefined });
  let rows: Rows;
  if (input) {
    reporter.policy(policyOf(run.settings, run.inspection.commit));
    const parsed = await parseInput(run, dispatcher, stored, input);
    reporter.parsed(parsed.counts);
    rows = await updateRows(run, dispatcher, stored, parsed);
    reporter.input(input, rows, run.settings);
    const rejects = await reporter.timed('check', () => saveRejects(run, rows));
    reporter.rejects(rejects);
    await reporter.timed('check', () => checkInput(run, input, rows, rejects));
  } else {
    rows = await updateRows(run, dispatcher, stored);
  }
  return { rows, built: await buildParts(run, dispatcher, rows), dispatcher };
}
