// The controller plans a run, has workers do it, checks the result, and commits it. `update-lake.ts` has the steps that
// every command shares: `rows/` updates the stored rows, `tables/` builds the tables from them, and `checks/` judges
// the result. `erase`, `forget`, `rollback` and a repair differ from a run only in which rows they make count, and in
// that no check of the data holds them up.
//
// What always holds:
// 1. The controller reads no rows but rejects and those that `--check` asks for, so its memory follows the number of files.
// 2. Steps return values. The report is only written, and nothing is decided by reading it.
// 3. A run can be killed anywhere. The next one finishes its commit, or reuses its work.
import type { Settings } from '../config/schema.js';
import { JobError, messageOf } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { type ErasedList, readErasedLists } from '../ledger/erased-lists.js';
import { openLedger, readRefusal } from '../ledger/refusal.js';
import { foreignWorkIn, formatsWithLostCommits } from '../publish/inspect.js';
import type { Store } from '../store/store.js';
import { beginRun, findUnerased, finishPublishing, type Locked, whileLocked } from './begin-run.js';
import { auditDraft } from './checks/audit.js';
import { readSqlChecks } from './checks/checks.js';
import { storePending } from './commit.js';
import { type Round, type Run, type RunOptions, setupOfRun } from './context.js';
import { settleIdType } from './input/id-type.js';
import { readMatches } from './input/matches.js';
import { listInput, openOutput } from './list.js';
import { reportNewestCommit, reportNewKeys } from './report.js';
import { meetStoredRequests } from './requests.js';
import { followInput } from './rows/follow-input.js';
import type { Parsed } from './rows/parse-input.js';
import { editLake, type RowsStage, updateLake } from './update-lake.js';

export async function runPipeline(options: RunOptions, { dryRun = false } = {}): Promise<void> {
  const lake = await openOutput(options.stores, options.settings, () => options.runner.prepare?.());
  if (!dryRun) return runInLake(options, lake);
  const { previewRun } = await import('./dry-run.js');
  await previewRun(options, lake, runInLake);
}

async function runInLake(options: RunOptions, lake: Store): Promise<void> {
  await lake.checkWritable();
  // The report is stored in the lake that it names, so that has to be writable first.
  options.report.output = lake.location;
  await whileLocked(options, lake, runLocked, { isRun: true });
}

async function runLocked(locked: Locked): Promise<void> {
  const { settings, lake, catalog, telemetry } = locked;
  const newest = await telemetry.timed('inspect', () => finishPublishing(locked));
  reportNewestCommit(locked, newest);
  const erasedLists = await readErasedLists(lake);
  const last = await meetRequests(locked, newest, erasedLists);
  const { remembered } = setupOfRun(settings, last);
  const run = await beginRun(locked, { last, cause: 'run', remembered, erasedLists });
  const commit = await loadInput(run, settings).catch(async (error: unknown) => {
    // Tables that do not follow from the last commit may lack the metadata that it names.
    const isInStep = formatsWithLostCommits(run.inspection).length === 0 && !foreignWorkIn(run.inspection);
    if (last && isInStep && isRefusal(error))
      await catalog.finish(last).catch((fault: unknown) => telemetry.warn(messageOf(fault)));
    throw error;
  });
  await catalog.finish(commit);
}

/** @param given The settings without those of the lake. */
async function loadInput(begun: Run, given: Settings): Promise<Commit> {
  const sqlChecks = await readSqlChecks(begun.settings);
  const { matches, warning, fault } = await readMatches(begun.stores, begun.settings.matches, begun.inspection.commit);
  if (warning) begun.telemetry.warn(warning);
  const listed = await begun.telemetry.timed('list', () => listInput(begun, given));
  const setup = await begun.telemetry.timed('list', () => settleIdType(begun, listed));
  const run: Run = { ...begun, ...setup, matches };
  let read: { round: Round; parsed: Parsed } | undefined;
  const stageRows: RowsStage = async (round) => {
    const rows = await followInput(round, listed, (parsed) => (read = { round, parsed }));
    if (fault) throw fault;
    return rows;
  };
  return updateLake(run, stageRows, {
    audit: (draft) => auditDraft(run, draft, sqlChecks),
    async onFailure(error) {
      if (!read?.parsed.counts.segments || !isRefusal(error)) return;
      const { segments, keys } = read.parsed;
      const earlier = openLedger(run.lake, { refusal: run.refusal });
      await storePending(read.round, segments.empty().concat(earlier).concat(segments), keys);
      reportNewKeys(run, keys);
    },
  });
}

/** Running again would not help, so the input may have expired before a run succeeds. */
const isRefusal = (error: unknown): boolean => error instanceof JobError && error.exitCode !== 1;

/** Makes a commit for each kind of request that `--later` has left, so that no check holds them up. */
async function meetRequests(
  locked: Locked,
  newest: Commit | undefined,
  erasedLists: ErasedList[],
): Promise<Commit | undefined> {
  let last = newest;
  if (findUnerased(erasedLists, last).length > 0 && (last ?? (await readRefusal(locked.lake, last)))) {
    last = await editLake(await beginRun(locked, { last, cause: 'erase', erasedLists }));
    if (last) locked.telemetry.warn(`Commit ${last.number} erases the users that an earlier erase named.`);
  }
  return meetStoredRequests(locked, last);
}
