// The steps from a lake's newest commit to its next one, which every command that changes the lake shares.

import { JobError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { repairAdvice } from '../ledger/commits/own-files.js';
import { Inventory } from '../ledger/inventory.js';
import type { Ledger } from '../ledger/ledger.js';
import { adviseRepair, DamagedObjectError } from '../ledger/row-files/sections.js';
import type { SpanEditor } from '../ledger/spans.js';
import { foreignWorkIn, tidyFormats } from '../publish/inspect.js';
import { locate } from '../store/store.js';
import { auditLake } from './checks/audit.js';
import { letsPass } from './checks/severity.js';
import type { Run } from './context.js';
import { Dispatcher, type Round } from './dispatch.js';
import { copyPendingRows, storePending } from './pending.js';
import type { Reporter } from './reporter.js';
import { editRows, type Rows } from './rows/update-rows.js';
import { scrubRecords } from './scrub.js';
import { type RunOutcome, sweep } from './sweep.js';
import { buildParts, type Built } from './tables/build-parts.js';
import { checkStaged } from './tables/check-written.js';
import { type Audited, createCommit, draftCommit, type DraftCommit } from './tables/commit-stage.js';
import { assertNothingLost, publishResult } from './tables/publish-stage.js';

/** Each stage can be the first to meet some damage. */
const MAX_ROUNDS = 8;

/** Decides which stored rows count. It is the one step in which the commands differ. */
export type RowsStage = (round: Round) => Promise<Rows>;

interface UpdateOptions {
  /** Judges the next commit before it is created. Throws to refuse it. */
  audit?: (draft: DraftCommit, staged: Staged) => Promise<Audited>;
  /** Is awaited after a failure, before anything is swept. */
  onFailure?: (error: unknown) => Promise<void>;
  /** The keys of the job's own files that are already known to be damaged. */
  damaged?: readonly string[];
}

/** All that the next commit will name. */
export interface Staged {
  rows: Rows;
  built: Built;
  dispatcher: Dispatcher;
}

/** Stages the next commit, checks it, creates it, publishes it and sweeps up. Resolves to the newest commit. */
export async function updateLake(
  run: Run,
  reporter: Reporter,
  stageRows: RowsStage,
  { audit, onFailure, damaged }: UpdateOptions = {},
): Promise<Commit> {
  const { lake, inspection, settings } = run;
  await auditLake(run, reporter);
  if (!foreignWorkIn(inspection) || letsPass('foreign_files', settings)) await tidyFormats(lake, inspection);
  let outcome: RunOutcome = { hasSucceeded: false, commit: inspection.commit };
  try {
    await scrubRecords(run);
    const staged = await stageUndamaged(run, reporter, stageRows, new Set(damaged));
    const { rows, built, dispatcher } = staged;
    reporter.tables(run, rows, built);
    await reporter.timed('check', () => checkStaged(run, rows, built.parts));
    const draft = await reporter.timed('commit', () => draftCommit(run, dispatcher, rows, built.parts));
    const audited = audit && (await reporter.timed('check', () => audit(draft, staged)));
    // A run's commit publishes all that was pending.
    if (run.cause !== 'run') await copyPendingRows(run, dispatcher, draft.ledger);
    const { commit, isNew, ledger } = await reporter.timed('commit', () => createCommit(run, draft, audited));
    if (isNew) {
      reporter.committed(commit, inspection.commit);
      const published = await reporter.timed('publish', () => publishResult(run, dispatcher, commit));
      reporter.newestCommit(published.commit);
      reporter.newKeys(rows.keys);
      assertNothingLost(run, published);
    }
    outcome = { hasSucceeded: true, commit, ledger };
    return commit;
  } catch (error) {
    await onFailure?.(error);
    throw error;
  } finally {
    if (!run.signal.aborted) await reporter.timed('sweep', () => sweep(run, outcome));
  }
}

/**
 * For `erase`, `rollback` and `forget`, which need no input.
 *
 * @param edit Changes which entries count.
 * @returns The newest commit. A lake whose only runs were refused has none, and gets none.
 */
export async function editLake(
  run: Run,
  reporter: Reporter,
  edit: (ledger: Ledger, editor: SpanEditor) => Promise<Ledger> = (ledger) => Promise.resolve(ledger),
): Promise<Commit | undefined> {
  const stageRows: RowsStage = (round) => editRows(run, round, edit);
  if (run.inspection.commit) return updateLake(run, reporter, stageRows);
  await auditLake(run, reporter);
  await scrubRecords(run);
  const dispatcher = new Dispatcher(run, run.inventory);
  const { ledger, keys } = await stageRows({ dispatcher, inventory: run.inventory }).catch(adviseRepair(run.lake));
  await storePending(run, dispatcher, ledger, keys);
  await sweep(run, { hasSucceeded: true, commit: undefined });
  return undefined;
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
