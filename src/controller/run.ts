// The controller plans a run, has workers do it, checks the result, and commits it. `update-lake.ts` has the steps that
// every command shares: `rows/` updates the stored rows, `input/` judges the input, `tables/` and `join/` build and
// commit the tables, and `checks/` audits them in between. An erasure, a rollback and a repair differ from a run only in
// which rows they make count, and in that no check holds them up.
//
// What always holds:
// 1. The controller reads no rows but rejects and those that `--check` asks for, so its memory follows the number of files.
// 2. Stages return values. Only `Reporter` writes to the report, and nothing is decided by reading it.
// 3. A run can be killed anywhere. The next one finishes its commit, or reuses its work.

import type { Commit } from '../commits/commit.js';
import { DataError, messageOf, RefusedError } from '../errors/job-error.js';
import { publishLatest } from '../lake/inspect.js';
import type { Store } from '../store/store.js';
import { newRunReport } from '../telemetry/run-report.js';
import { refuseGlueOnDisk, updateCatalog } from './catalog.js';
import { auditDraft } from './checks/audit.js';
import { readSqlChecks } from './checks/sql-checks.js';
import { type RunOptions, shapeOfRun } from './context.js';
import { commitErasure } from './erase.js';
import { checkLocations, listInput, refuseOverlap } from './list.js';
import { Reporter } from './reporter.js';
import { meetRollbackRequest } from './rollback.js';
import { followInput } from './rows/follow-input.js';
import { type Audit, beginRun, type RowsStage, updateLake, whileLocked } from './update-lake.js';

export async function runPipeline(given: RunOptions): Promise<void> {
  const { settings, stores } = given;
  const reporter = new Reporter(given);
  const sqlChecks = await readSqlChecks(settings.checks);
  const sources = await checkLocations(stores, settings);
  const lake = await stores.open(settings.output);
  refuseGlueOnDisk(settings, lake);
  reporter.sources(sources);
  await lake.checkWritable();
  reporter.lake(lake);

  await whileLocked(given, lake, async (options) => {
    const newest = await reporter.timed('inspect', () => publishLatest(lake, settings, options.signal));
    reporter.newestCommit(newest);
    const last = await meetRollbackRequest(options, reporter, lake, newest);
    const shape = shapeOfRun(settings, last);
    refuseOverlap(shape.settings, sources, shape.schema);
    const run = await beginRun(options, reporter, { lake, last, shape, cause: 'run' });
    const input = await reporter.timed('list', () => listInput(run, sources));
    const stageRows: RowsStage = (round) => followInput(run, reporter, input, round);
    const audit: Audit = (draft, rows) => auditDraft(run, reporter, { draft, rows, sqlChecks });
    const commit = await updateLake(run, reporter, stageRows, { audit }).catch(async (error: unknown) => {
      if (last && (error instanceof RefusedError || error instanceof DataError)) {
        const standing =
          error instanceof RefusedError && run.isErasing ? await eraseAnyway(options, reporter, lake, last) : last;
        await updateCatalog(options, reporter, lake, standing).catch((fault: unknown) =>
          reporter.warn(messageOf(fault)),
        );
      }
      throw error;
    });
    await updateCatalog(options, reporter, lake, commit);
  });
}

/** No check holds up what `erase --later` has asked for. */
async function eraseAnyway(options: RunOptions, reporter: Reporter, lake: Store, last: Commit): Promise<Commit> {
  const commit = await commitErasure({ ...options, report: newRunReport(options.report.runId) }, lake, last);
  reporter.newestCommit(commit);
  reporter.committed(commit);
  reporter.warn(`Commit ${commit.number} erases the users that erase --later named, and changes nothing else.`);
  return commit;
}
