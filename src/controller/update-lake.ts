// The steps from a lake's newest commit to its next one, which every command that changes the lake shares.
import { JobError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { repairAdvice } from '../ledger/commits/own-files.js';
import { Inventory } from '../ledger/inventory.js';
import { adviseRepair, DamagedObjectError } from '../ledger/row-files/sections.js';
import { SpanEditor } from '../ledger/spans.js';
import { foreignWorkIn, tidyFormats } from '../publish/inspect.js';
import { locate } from '../store/store.js';
import { publishCommit, type RunOutcome, sweep } from './after-commit.js';
import { auditLake } from './checks/audit.js';
import { checkStaged } from './checks/own-work.js';
import {
  type Audited,
  copyPendingRows,
  createCommit,
  type DraftCommit,
  draftCommit,
  flushStagedFiles,
  storePending,
} from './commit.js';
import type { Round, Run } from './context.js';
import { addUnknownSongs } from './input/findings.js';
import { reportTables } from './report.js';
import { editRows, type LedgerEdit, type Rows } from './rows/stored-rows.js';
import { scrubRecords } from './scrub.js';
import { buildParts, type Built } from './tables/build-parts.js';

/** Each stage can be the first to meet some damage. */
const MAX_ROUNDS = 8;

/** Decides which stored rows count. It is the one step in which the commands differ. */
export type RowsStage = (round: Round) => Promise<Rows>;

interface UpdateOptions {
  /** Judges the next commit before it is created. Throws to refuse it. */
  audit?: (draft: DraftCommit) => Promise<Audited>;
  /** Is awaited after a failure, before anything is swept. */
  onFailure?: (error: unknown) => Promise<void>;
  /** The keys of the job's own files that are already known to be damaged. */
  damaged?: readonly string[];
}

/** Stages the next commit, checks it, creates it, publishes it and sweeps up. Resolves to the newest commit. */
export async function updateLake(run: Run, stageRows: RowsStage, options: UpdateOptions = {}): Promise<Commit> {
  const { lake, inspection, telemetry } = run;
  await auditLake(run);
  if (!foreignWorkIn(inspection) || run.letsPass('foreign_files')) await tidyFormats(lake, inspection);
  let outcome: RunOutcome = { hasSucceeded: false, commit: inspection.commit };
  try {
    await scrubRecords(run);
    const { round, rows, built } = await telemetry.timed('plan', () => stageUndamaged(run, stageRows, options.damaged));
    // The disk works while the controller checks. A failure to flush counts only if the checks find no better cause.
    const flushed = flushStagedFiles(run, built.parts);
    flushed.catch(() => undefined);
    reportTables(run, rows, built);
    if (rows.input) addUnknownSongs(run, rows.input, built.unknownSongIds);
    await telemetry.timed('check', () => checkStaged(run, rows, built.parts));
    const tags = round.tags && (await (await import('./tags.js')).scrubTags(round, built));
    const draft = await telemetry.timed('commit', () => draftCommit({ ...round, tags }, rows, built));
    run.onDraft?.(draft.commit);
    const audited = await telemetry.timed('check', () => options.audit?.(draft));
    // A run's commit publishes all that was pending.
    if (run.cause !== 'run') await copyPendingRows(round, draft.ledger);
    await telemetry.timed('commit', () => flushed);
    const commit = await telemetry.timed('commit', () => createCommit(run, draft, audited));
    if (commit !== inspection.commit) await telemetry.timed('publish', () => publishCommit(round, commit, rows.keys));
    outcome = { hasSucceeded: true, commit, ledger: draft.ledger };
    return commit;
  } catch (error) {
    await options.onFailure?.(error);
    throw error;
  } finally {
    if (!run.signal.aborted) await telemetry.timed('sweep', () => sweep(run, outcome));
  }
}

/**
 * For `erase`, `rollback` and `forget`, which need no input.
 *
 * @returns The newest commit. A lake whose only runs were refused has none, and gets none.
 */
export async function editLake(run: Run, edit?: LedgerEdit): Promise<Commit | undefined> {
  if (run.inspection.commit) return updateLake(run, (round) => editRows(round, edit));
  await auditLake(run);
  await scrubRecords(run);
  const round = beginRound(run, run.inventory);
  const { ledger, keys } = await editRows(round, edit).catch(adviseRepair(run.lake));
  await storePending(round, ledger, keys);
  await sweep(run, { hasSucceeded: true, commit: undefined });
  return undefined;
}

export function beginRound(run: Run, inventory: Inventory): Round {
  return { ...run, inventory, editor: new SpanEditor(run.staging.number, run.undo) };
}

/** Starts again whenever some of the job's own files turn out to be damaged, and then does without them. */
async function stageUndamaged(
  run: Run,
  stageRows: RowsStage,
  knownDamage: readonly string[] = [],
): Promise<{ round: Round; rows: Rows; built: Built }> {
  const { lake, staging, telemetry } = run;
  const damaged = new Set(knownDamage);
  for (let count = 0; count < MAX_ROUNDS; count++) {
    try {
      const round = beginRound(run, damaged.size === 0 ? run.inventory : await Inventory.list(lake, damaged));
      const rows = await stageRows(round);
      return { round, rows, built: await buildParts(round, rows) };
    } catch (error) {
      if (!(error instanceof DamagedObjectError)) throw error;
      await new LakeLog(lake).assertNotOvertaken(staging.number);
      telemetry.warn(`${locate(lake, error.keys[0]!)} was damaged or missing.`);
      for (const key of error.keys) damaged.add(key);
    }
  }
  throw new JobError(
    `The job's files in ${lake.location} keep reading back damaged. Check the disk or the server. ${repairAdvice(lake)}`,
  );
}
