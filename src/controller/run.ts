// The controller plans a run, has workers do it, checks the result, and commits it. `update-lake.ts` has the steps that
// every command shares: `rows/` updates the stored rows, `input/` judges the input, and `tables/` and `join/` build and
// commit the tables. An erasure, a rollback and a repair differ from a run only in which rows they make count.
//
// What always holds:
// 1. The controller reads no rows but rejects, so its memory follows the number of files and not their size.
// 2. Stages return values. Only `Reporter` writes to the report, and nothing is decided by reading it.
// 3. A run can be killed anywhere. The next one finishes its commit, or reuses its work.

import { publishLatest } from '../lake/inspect.js';
import { type RunOptions, shapeOfRun } from './context.js';
import { checkLocations, listInput, refuseOverlap } from './list.js';
import { Reporter } from './reporter.js';
import { meetRollbackRequest } from './rollback.js';
import { followInput } from './rows/follow-input.js';
import { beginRun, updateLake, whileLocked } from './update-lake.js';

export async function runPipeline(given: RunOptions): Promise<void> {
  const { settings, stores } = given;
  const reporter = new Reporter(given);
  const sources = await checkLocations(stores, settings);
  const lake = await stores.open(settings.output);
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
    await updateLake(run, reporter, (round) => followInput(run, reporter, input, round));
  });
}
