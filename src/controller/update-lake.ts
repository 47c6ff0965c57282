// The steps from a lake's newest commit to its next one, which every command that changes the lake shares.

import { omittedFieldsOf, type AcceptedDays, type Cause, type Commit } from '../commits/commit.js';
import { LakeLog } from '../commits/lake-log.js';
import { FORMAT, repairAdvice } from '../commits/own-files.js';
import { commaItemsOf } from '../config/setting.js';
import { JobError } from '../errors/job-error.js';
import { digestOf } from '../identity/digests.js';
import { ErasedUsers, readErased, writeErasureCount } from '../lake/erased.js';
import { openForWriting, type Inspection } from '../lake/inspect.js';
import { withLock } from '../lake/lock.js';
import { locate, type Store } from '../store/store.js';
import { DamagedObjectError } from '../stored-rows/files/extents.js';
import { Inventory } from '../stored-rows/inventory.js';
import { readRefusal, withGuardsOf } from '../stored-rows/refusal.js';
import { checkRemembered } from './check-remembered.js';
import type { Run, RunOptions, Shape } from './context.js';
import { Dispatcher, type Round } from './dispatch.js';
import type { Reporter } from './reporter.js';
import type { Rows } from './rows/update-rows.js';
import { scrubRecords, userIdKeysOf } from './scrub.js';
import { sweep, type RunOutcome } from './sweep.js';
import { buildParts, type Built } from './tables/build-parts.js';
import { checkResult } from './tables/check-result.js';
import { createCommit, draftCommit, type DraftCommit } from './tables/commit-stage.js';
import { assertNothingLost, publishResult } from './tables/publish-stage.js';

/** Each stage can be the first to meet some damage. */
const MAX_ROUNDS = 8;

/** Decides which stored rows count. It is the one step in which the commands differ. */
export type RowsStage = (round: Round) => Promise<Rows>;

/** Judges the next commit before it is created. Throws to refuse it, and else resolves to the days that are accepted. */
export type Audit = (draft: DraftCommit, rows: Rows) => Promise<AcceptedDays | undefined>;

interface UpdateOptions {
  audit?: Audit;
  /** The keys of the job's own files that are already known to be damaged. */
  damaged?: readonly string[];
}

/** All that the next commit will name. */
interface Staged {
  rows: Rows;
  built: Built;
  dispatcher: Dispatcher;
}

interface Beginning {
  lake: Store;
  /** The newest commit, which is published. */
  last: Commit | undefined;
  shape: Shape;
  cause: Cause;
  /** For a repair, which has looked more closely. */
  inspection?: Inspection;
}

/** Runs `work` under the lake's lock, with a signal that also fires if the lock is lost. */
export function whileLocked<T>(
  options: RunOptions,
  lake: Store,
  work: (options: RunOptions) => Promise<T>,
): Promise<T> {
  const { settings, report, log, signal } = options;
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  return withLock(lake, lock, (signal) => work({ ...options, signal }));
}

/** For a caller that holds the lock. */
export async function beginRun(options: RunOptions, reporter: Reporter, beginning: Beginning): Promise<Run> {
  const { stores, runner, signal } = options;
  const { runId, startedAt } = options.report;
  const { lake, last, shape, cause } = beginning;
  const { settings, schema } = shape;
  const inspection =
    beginning.inspection ?? (await reporter.timed('inspect', () => openForWriting(lake, last, schema, settings)));
  const { marks } = await readErased(lake);
  const erased = new ErasedUsers(marks, userIdKeysOf(shape, marks.length > 0 ? last : undefined));
  await runner.adopt(signal);
  const inventory = await reporter.timed('inspect', () => Inventory.list(lake));
  const refusal = await readRefusal(lake, last, inventory.refusals);
  return {
    ...shape,
    settings: withGuardsOf(refusal, settings),
    inventory,
    refusal,
    stores,
    runner,
    signal,
    telemetry: reporter,
    startedAt,
    lake,
    inspection,
    cause,
    staging: { number: (last?.number ?? 0) + 1, runId },
    erased,
    isErasing: !erased.isEmpty && last?.history?.erased !== digestOf(erased.marks),
    isOmitting: commaItemsOf(settings.read.omitFields).some((field) => !omittedFieldsOf(last).includes(field)),
  };
}

/** Stages the next commit, checks it, creates it, publishes it and sweeps up. Resolves to the newest commit. */
export async function updateLake(
  run: Run,
  reporter: Reporter,
  stageRows: RowsStage,
  { audit, damaged }: UpdateOptions = {},
): Promise<Commit> {
  const last = run.inspection.commit;
  await checkRemembered(run);
  let outcome: RunOutcome = { hasSucceeded: false, commit: last };
  try {
    if (run.isErasing || run.isOmitting) await scrubRecords(run);
    const isFirstCount = run.isErasing || (!run.erased.isEmpty && last?.format !== FORMAT);
    if (isFirstCount && run.cause !== 'repair') await writeErasureCount(run.lake, run.erased);
    const { rows, built, dispatcher } = await stageUndamaged(run, reporter, stageRows, new Set(damaged));
    reporter.tables(run, rows, built);
    await reporter.timed('check', () => checkResult(run, rows, built));
    const draft = await reporter.timed('commit', () => draftCommit(run, dispatcher, rows, built.parts));
    const accepted = audit ? await reporter.timed('check', () => audit(draft, rows)) : run.accepted;
    const { commit, isNew, ledger } = await reporter.timed('commit', () => createCommit(run, rows, draft, accepted));
    if (isNew) {
      reporter.committed(commit);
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
async function stageUndamaged(
  run: Run,
  reporter: Reporter,
  stageRows: RowsStage,
  damaged: Set<string>,
): Promise<Staged> {
  const { lake, staging } = run;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    try {
      const inventory =
        damaged.size === 0 ? run.inventory : await reporter.timed('inspect', () => Inventory.list(lake, damaged));
      const dispatcher = new Dispatcher(run, inventory);
      const rows = await stageRows({ dispatcher, inventory });
      return { rows, built: await buildParts(run, dispatcher, rows), dispatcher };
    } catch (error) {
      if (!(error instanceof DamagedObjectError)) throw error;
      await new LakeLog(lake).assertNotOvertaken(staging.number);
      reporter.warn(`${locate(lake, error.keys[0]!)} was damaged or missing.`);
      for (const key of error.keys) damaged.add(key);
    }
  }
  throw new JobError(
    `The job's files in ${lake.location} keep reading back damaged. Check the disk or the server. ${repairAdvice(lake)}`,
  );
}
