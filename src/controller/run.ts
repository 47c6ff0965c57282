// The controller plans a run, has workers do it, checks the result, and commits it. `update-lake.ts` has the steps that
// every command shares: `rows/` updates the stored rows, `input/` reports on the input, `tables/` and `join/` build and
// commit the tables, and `checks/` audits them in between. `erase`, `forget`, `rollback` and a repair differ from a run
// only in which rows they make count, and in that no check of the data holds them up.
//
// What always holds:
// 1. The controller reads no rows but rejects and those that `--check` asks for, so its memory follows the number of files.
// 2. Stages return values. Only `Reporter` writes to the report, and nothing is decided by reading it.
// 3. A run can be killed anywhere. The next one finishes its commit, or reuses its work.

import type { Commit } from '../ledger/commits/commit.js';
import type { Settings } from '../config/schema.js';
import { JobError, messageOf } from '../errors.js';
import { readErasedLists } from '../ledger/erased-users.js';
import { foreignWorkIn, formatsAhead } from '../publish/inspect.js';
import type { Store } from '../store/store.js';
import { openLedger, readRefusal } from '../ledger/refusal.js';
import { type Beginning, beginRun, findUnerased, finishPublishing, type Locked, whileLocked } from './begin-run.js';
import { auditDraft } from './checks/audit.js';
import { readSqlChecks } from './checks/sql-checks.js';
import { type Run, type RunOptions, setupOfRun } from './context.js';
import type { Dispatcher } from './dispatch.js';
import { findInput, listInput, openOutput } from './list.js';
import { storePending } from './pending.js';
import { Reporter } from './reporter.js';
import { meetStoredRequests } from './requests.js';
import { followInput } from './rows/follow-input.js';
import type { Parsed } from './rows/map-stage.js';
import { editLake, type RowsStage, updateLake } from './update-lake.js';

export async function runPipeline(given: RunOptions): Promise<void> {
  const { settings, stores } = given;
  const reporter = new Reporter(given);
  const lake = await openOutput(stores, settings);
  await lake.checkWritable();
  reporter.lake(lake);

  await whileLocked(given, lake, (options) => runLocked(options, reporter, lake), { isRun: true });
}

async function runLocked(options: Locked, reporter: Reporter, lake: Store): Promise<void> {
  const { settings, catalog } = options;
  const newest = await reporter.timed('inspect', () => finishPublishing(options, lake));
  reporter.newestCommit(newest);
  const erasedLists = await readErasedLists(lake);
  const last = await meetRequests(options, reporter, { lake, last: newest, erasedLists });
  const { remembered } = setupOfRun(settings, last);
  const run = await beginRun(options, reporter, { lake, last, cause: 'run', remembered, erasedLists });
  const commit = await loadInput(run, reporter, settings).catch(async (error: unknown) => {
    // Tables that do not follow from the last commit may lack the metadata that it names.
    const isInStep = formatsAhead(run.inspection).length === 0 && !foreignWorkIn(run.inspection);
    if (last && isInStep && isRefusal(error))
      await catalog.finish(last).catch((fault: unknown) => reporter.warn(messageOf(fault)));
    throw error;
  });
  await catalog.finish(commit);
}

/** @param given The settings without those of the lake. */
async function loadInput(run: Run, reporter: Reporter, given: Settings): Promise<Commit> {
  const sqlChecks = await readSqlChecks(run.settings);
  const hasRows = (run.inspection.commit ?? run.refusal) !== undefined;
  const sources = await findInput(run.stores, run, { given, hasRows });
  reporter.sources(sources);
  const input = await reporter.timed('list', () => listInput(run, sources));

  let read: { parsed: Parsed; dispatcher: Dispatcher } | undefined;
  const stageRows: RowsStage = (round) =>
    followInput(run, reporter, input, { ...round, onParsed: (parsed) => (read = { parsed, ...round }) });
  return updateLake(run, reporter, stageRows, {
    audit: (draft, staged) => auditDraft(run, reporter, { draft, staged, sqlChecks }),
    async onFailure(error) {
      if (!read?.parsed.counts.segments || !isRefusal(error)) return;
      const { segments, keys } = read.parsed;
      await storePending(
        run,
        read.dispatcher,
        segments
          .empty()
          .concat(openLedger(run.lake, { refusal: run.refusal }))
          .concat(segments),
        keys,
      );
      reporter.newKeys(keys);
    },
  });
}

/** Running again would not help, so the input may have expired before a run succeeds. */
const isRefusal = (error: unknown): boolean => error instanceof JobError && error.exitCode !== 1;

/** Makes a commit for each kind of request that `--later` has left, so that no check holds them up. */
async function meetRequests(
  options: Locked,
  reporter: Reporter,
  { lake, last: newest, erasedLists }: Required<Pick<Beginning, 'lake' | 'last' | 'erasedLists'>>,
): Promise<Commit | undefined> {
  let last = newest;
  if (findUnerased(erasedLists, last).length > 0 && (last ?? (await readRefusal(lake, last)))) {
    const run = await beginRun(options, reporter, { lake, last, cause: 'erase', erasedLists });
    last = await editLake(run, reporter);
    if (last) reporter.warn(`Commit ${last.number} erases the users that erase --later named.`);
  }
  return meetStoredRequests(options, reporter, lake, last);
}
