// What follows a commit: its files move into their tables, and the job's own files that nothing needs are removed.
// Both steps can be repeated, so the next command finishes what a killed one left.
import { fillGroups } from '../collections.js';
import { JobError, messageOf } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { stagingFolder, sweepStaging } from '../ledger/commits/staging.js';
import { sweepTagFiles } from '../ledger/commits/tags.js';
import { removeReplaced, removeUnused } from '../ledger/inventory.js';
import type { Ledger } from '../ledger/ledger.js';
import { openLedger } from '../ledger/refusal.js';
import { expireRejects } from '../ledger/reports.js';
import { DamagedObjectError } from '../ledger/row-files/sections.js';
import { formatsWithLostCommits } from '../publish/inspect.js';
import { placeFiles, type Placer, publish } from '../publish/publish.js';
import { locate, removeWhere } from '../store/store.js';
import type { Run } from './context.js';
import { dispatch } from './dispatch.js';
import type { InputKeys } from './input/keys.js';
import { reportChanges, reportNewestCommit, reportNewKeys } from './report.js';

/** Puts the commit's files in their tables. Where that takes a request for each, workers share a large number. */
export async function publishCommit(run: Run, commit: Commit, keys: InputKeys): Promise<void> {
  const { lake, settings, signal, catalog } = run;
  const { publishFiles } = settings.tuning;
  const place: Placer = async (files) => {
    if (lake.hasFreeMoves || files.length < publishFiles) return placeFiles(lake, commit, files, signal);
    const placed = await dispatch(run, 'publish', fillGroups(files, Math.ceil(publishFiles / 2)));
    return placed.flatMap(({ lost }) => lost);
  };
  reportChanges(run, commit);
  const published = await publish(lake, commit, place, { catalog });
  reportNewestCommit(run, published.commit);
  reportNewKeys(run, keys);
  const [lost] = published.lost;
  if (!lost) return;
  throw new JobError(
    `${locate(lake, lost)} vanished before it was in place, so its table lacks rows. Run again, which makes it anew.`,
  );
}

export interface RunOutcome {
  hasSucceeded: boolean;
  /** The newest commit that the run knows to be published. */
  commit: Commit | undefined;
  /** Its ledger, if that is at hand. */
  ledger?: Ledger;
}

/** Removes the job's own files that are of no more use. Failing to is a warning, as the next run tries again. */
export async function sweep(
  { lake, staging, settings, erasing, isOmitting, telemetry, startedAt, inspection, inventory, cause }: Run,
  { hasSucceeded, commit, ledger }: RunOutcome,
): Promise<void> {
  try {
    const neededNoCommit = hasSucceeded && commit?.number !== staging.number;
    if (neededNoCommit) await removeWhere(lake, stagingFolder(staging.number, staging.runId), () => true);
    // An erasure makes no commit in a lake whose only runs were refused, and their staged tables hold the user.
    await sweepStaging(lake, commit?.number ?? (erasing.length > 0 ? staging.number : 0));
    await expireRejects(lake, settings.rejects.days, { startedAt, runId: staging.runId });
    // Row files of a lake that has lost its commits are left for whoever restores those.
    if (commit ? commit.lacksLedger : formatsWithLostCommits(inspection).length > 0) return;
    if (commit) await sweepTagFiles(lake, commit);
    // What has to be destroyed is looked for everywhere.
    const isUsualRun = cause === 'run' && hasSucceeded && !isOmitting;
    if (isUsualRun && commit && ledger && inspection.commit) {
      if (await removeReplaced(lake, { commit, ledger }, { commit: inspection.commit, inventory })) return;
    }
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
