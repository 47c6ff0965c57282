import { JobError } from '../errors/job-error.js';
import { digestOf } from '../identity/digests.js';
import { placeOf } from '../input/discover.js';
import { CommitLog } from '../commits/commit-log.js';
import type { Commit } from '../commits/commit.js';
import { readErased } from '../lake/erased.js';
import { withLock } from '../lake/lock.js';
import { DamagedObjectError } from '../stored-rows/files/extents.js';
import { inspectLake } from '../lake/inspect.js';
import type { Listed } from '../stored-rows/listed.js';
import { locate, type Store } from '../store/store.js';
import { timed, warn } from '../telemetry/report.js';
import { type Run, type RunOptions, tableSettingsOf } from './context.js';
import { checkRemembered, scrubRecords } from './scrub.js';
import { type Rows, updateRows } from './rows/update-rows.js';
import { checkInput } from './input/check-input.js';
import { checkLocations, listInput } from './list.js';
import { sweep, type Swept } from './sweep.js';
import { checkResult } from './tables/check-result.js';
import { commitResult, publishResult, settleFiles } from './tables/commit-stage.js';
import { type Made, makeParts } from './tables/make-parts.js';

/** Each stage can be the first to meet some damage. */
const MAX_ROUNDS = 8;

export async function runPipeline(options: RunOptions): Promise<void> {
  const { settings, stores, report, log, signal } = options;
  const sources = await checkLocations(stores, settings);
  const lake = await stores.open(settings.output);
  report.input = sources.map(placeOf);
  await lake.checkWritable();
  report.output = lake.location;
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  await withLock(lake, lock, async (signal) => {
    const run = await beginRun({ ...options, signal }, lake);
    await updateLake(run, await timed(report, 'list', () => listInput(run, sources)));
  });
}

/** For a caller that holds the lock. */
export async function beginRun(options: RunOptions, lake: Store): Promise<Run> {
  const { settings, runner, report, signal } = options;
  const survey = await timed(report, 'survey', () => inspectLake(lake, settings, signal));
  const erased = await readErased(lake);
  report.commit = survey.commit?.number;
  await runner.adopt(signal);
  return {
    ...options,
    lake,
    survey,
    staging: { number: (survey.commit?.number ?? 0) + 1, runId: report.runId },
    tableSettings: tableSettingsOf(settings, survey.commit),
    erased,
    isErasing: !erased.isEmpty && survey.commit?.history?.erased !== digestOf(erased.marks),
    damaged: new Set(),
  };
}

/**
 * update the stored rows → make the parts that they change → check → commit → publish → sweep
 *
 * @param input Absent for an erasure, which works from the stored rows alone.
 */
export async function updateLake(run: Run, input?: Listed): Promise<void> {
  const { report, signal } = run;
  const swept: Swept = { commit: run.survey.commit, hasSucceeded: false };
  try {
    checkRemembered(run);
    if (run.isErasing) await scrubRecords(run);
    const { rows, made } = await makeUndamaged(run, input);
    const parts = await timed(report, 'check', () => settleFiles(run, made.parts));
    await timed(report, 'check', () => checkResult(run, rows, { ...made, parts }));
    const { commit, ledger } = await timed(report, 'commit', () => commitResult(run, rows, parts));
    if (commit) await timed(report, 'publish', () => publishResult(run, commit));
    Object.assign(swept, { commit: commit ?? swept.commit, ledger, hasSucceeded: true });
  } finally {
    if (!signal.aborted) await timed(report, 'sweep', () => sweep(run, swept));
  }
}

/** Goes round again for spills that turn out to be damaged. */
async function makeUndamaged(run: Run, input: Listed | undefined): Promise<{ rows: Rows; made: Made }> {
  const { report, lake, staging } = run;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    try {
      const rows = await updateRows(run, input);
      if (input) await timed(report, 'check', () => checkInput(run, input, rows));
      return { rows, made: await makeParts(run, rows) };
    } catch (error) {
      if (!(error instanceof DamagedObjectError)) throw error;
      await new CommitLog<Commit>(lake).assertNotOvertaken(staging.number);
      warn(run, `The spill ${locate(lake, error.keys[0]!)} was damaged or missing.`);
      for (const key of error.keys) run.damaged.add(key);
    }
  }
  throw new JobError(`Spills in ${lake.location} keep reading back damaged. Check the disk or the server.`);
}
