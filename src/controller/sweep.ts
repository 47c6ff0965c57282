import { JobError, messageOf } from '../errors/job-error.js';
import { TextSet } from '../identity/text-set.js';
import { CommitLog } from '../commits/commit-log.js';
import type { Commit } from '../commits/commit.js';
import { expireRejects } from '../lake/reports.js';
import { commitOfKey, DamagedObjectError, ROWS, SPILLS } from '../stored-rows/files/extents.js';
import { stagingFolder, sweepStaging } from '../commits/staging.js';
import { Ledger } from '../stored-rows/ledger.js';
import { removeWhere } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { warn } from '../telemetry/report.js';
import type { Run } from './context.js';
import { UNCOMMITTED_DAYS } from '../stored-rows/inventory.js';

/** The newest commit that this run knows to be published. */
export interface Swept {
  commit: Commit | undefined;
  /** Its ledger, if that is at hand. */
  ledger?: Ledger;
  hasSucceeded: boolean;
}

/** Removes the job's own files that are of no more use. Failing to is a warning, as the next run tries again. */
export async function sweep(run: Run, swept: Swept): Promise<void> {
  const { lake, staging, report, settings } = run;
  try {
    if (swept.hasSucceeded && report.commit !== staging.number)
      await removeWhere(lake, stagingFolder(staging.number, staging.runId), () => true);
    await sweepStaging(lake, report.commit ?? 0);
    await expireRejects(lake, settings.rejects.days);
    await sweepShelves(run, swept);
  } catch (error) {
    // The run has said why it failed. Without the whole ledger, no row is known to be unused.
    if (error instanceof DamagedObjectError && !swept.hasSucceeded) return;
    const message = `Some of the job's own files were not cleaned up. ${messageOf(error)}`;
    if (run.isErasing && swept.hasSucceeded) throw new JobError(`${message} They may hold erased users: run again.`);
    warn(run, message);
  }
}

/**
 * A later commit names only what this one names or what is written after it, so whatever else was written up to it
 * can go, even by a run that has lost its lock. What was written for the next commit waits until no run can use it.
 */
async function sweepShelves({ lake }: Run, { commit, ledger }: Swept): Promise<void> {
  if (commit && !commit.history) return; // The spills of format 1 go with the first commit of format 2.
  const used = new TextSet();
  const pages = commit?.history?.pages ?? [];
  for (const { key } of pages) used.add(key);
  for (const { spills } of commit?.parts ?? []) for (const { key } of spills) used.add(key);
  for await (const { spills } of (ledger ?? new Ledger(lake, pages)).segments())
    for (const { key } of spills) used.add(key);

  const number = commit?.number ?? 0;
  const staleMs = Date.now() - UNCOMMITTED_DAYS * DAY_MS;
  const passed: string[] = [];
  const stale: string[] = [];
  for (const shelf of [ROWS, SPILLS]) {
    for await (const { key, modifiedMs } of lake.list(shelf)) {
      if (used.has(key)) continue;
      if (commitOfKey(key) <= number) passed.push(key);
      else if (commitOfKey(key) === number + 1 && modifiedMs < staleMs) stale.push(key);
    }
  }
  const isNextUnmade = stale.length > 0 && !(await new CommitLog<Commit>(lake).has(number + 1));
  await lake.remove(isNextUnmade ? [...passed, ...stale] : passed);
}
