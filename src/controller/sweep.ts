import { JobError, messageOf } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { stagingFolder, sweepStaging } from '../ledger/commits/staging.js';
import { removeUnused } from '../ledger/inventory.js';
import type { Ledger } from '../ledger/ledger.js';
import { openLedger } from '../ledger/refusal.js';
import { expireRejects } from '../ledger/reports.js';
import { DamagedObjectError } from '../ledger/row-files/sections.js';
import { formatsAhead } from '../publish/inspect.js';
import { removeWhere } from '../store/store.js';
import type { Run } from './context.js';

export interface RunOutcome {
  hasSucceeded: boolean;
  /** The newest commit that the run knows to be published. */
  commit: Commit | undefined;
  /** Its ledger, if that is at hand. */
  ledger?: Ledger;
}

/** Removes the job's own files that are of no more use. Failing to is a warning, as the next run tries again. */
export async function sweep(
  { lake, staging, settings, erasing, isOmitting, telemetry, startedAt, inspection }: Run,
  { hasSucceeded, commit, ledger }: RunOutcome,
): Promise<void> {
  try {
    const neededNoCommit = hasSucceeded && commit?.number !== staging.number;
    if (neededNoCommit) await removeWhere(lake, stagingFolder(staging.number, staging.runId), () => true);
    // An erasure makes no commit in a lake whose only runs were refused, and their staged tables hold the user.
    await sweepStaging(lake, commit?.number ?? (erasing.length > 0 ? staging.number : 0));
    await expireRejects(lake, settings.rejects.days, { startedAt, runId: staging.runId });
    // Row files of a lake that has lost its commits are left for whoever restores those.
    if (commit ? commit.lacksLedger : formatsAhead(inspection).length > 0) return;
    const keepsUncommitted = commit !== undefined || erasing.length === 0 || !hasSucceeded;
    await removeUnused(lake, { commit, ledger: ledger ?? openLedger(lake, { commit }) }, keepsUncommitted);
  } catch (error) {
    // The run has said why it failed. Without the whole ledger, no row is known to be unused.
    if (error instanceof DamagedObjectError && !hasSucceeded) return;
    const message = `Some of the job's own files were not cleaned up. ${messageOf(error)}`;
    if (erasing.length > 0 && hasSucceeded) throw new JobError(`${message} They may hold erased users: run again.`);
    if (isOmitting && hasSucceeded) throw new JobError(`${message} They may hold omitted fields: run again.`);
    telemetry.warn(message);
  }
}
