import { JobError } from '../errors.js';
import type { Source } from '../input/discover.js';
import type { Part } from '../lake/commit.js';
import { withLock } from '../lake/lock.js';
import { publish } from '../lake/publish.js';
import { surveyLake } from '../lake/survey.js';
import { locate, type Store } from '../store/store.js';
import { timed, warn } from '../telemetry/report.js';
import { checkInput, type Inventory } from './check-input.js';
import { checkResult } from './check-result.js';
import { commitResult, settleFiles } from './commit-stage.js';
import type { Run, RunOptions } from './context.js';
import { checkLocations, listInput, placeOf } from './list.js';
import { type Mapped, mapSlices } from './map-stage.js';
import { planPartitions } from './plan-partitions.js';
import { reducePartitions } from './reduce-stage.js';
import { DamagedSpillError } from './spill-reader.js';
import { sweep } from './sweep.js';
import type { Slice } from './work.js';

const MAX_ROUNDS = 5;

/** list → plan slices → map → plan partitions → reduce → check → commit → publish */
export async function runPipeline(options: RunOptions): Promise<void> {
  const { settings, stores, report, log, signal } = options;
  const sources = await checkLocations(stores, settings);
  const lake = await stores.open(settings.output);
  report.input = sources.map(placeOf);
  await lake.checkWritable();
  report.output = lake.location;
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  await withLock(lake, lock, (signal) => runLocked({ ...options, signal }, lake, sources));
}

async function runLocked(options: RunOptions, lake: Store, sources: Source[]): Promise<void> {
  const { settings, stores, runner, report, signal } = options;
  const survey = await timed(report, 'survey', () => surveyLake(lake, settings.overwrite, signal));
  const run: Run = {
    ...options,
    lake,
    survey,
    staging: { number: (survey.commit?.number ?? 0) + 1, runId: report.runId },
  };
  report.commit = survey.commit?.number;
  await runner.adopt(signal);
  const { inventory, slices } = await timed(report, 'list', () => listInput(stores, settings, sources));
  let used: Mapped[] | undefined;
  try {
    const { mapped, reduced } = await mapAndReduce(run, inventory, slices);
    const parts = await timed(report, 'check', () => settleFiles(run, reduced));
    await timed(report, 'check', () => checkResult(run, mapped, parts));
    const commit = await timed(report, 'commit', () => commitResult(run, parts));
    if (commit) report.commit = (await timed(report, 'publish', () => publish(lake, commit, signal))).number;
    used = mapped;
  } finally {
    if (!signal.aborted)
      await timed(report, 'sweep', () => sweep(run, new Set(slices.map(({ digest }) => digest)), used));
  }
}

/** Goes round again only for spills that turn out to be damaged; all other work is reused. */
async function mapAndReduce(
  run: Run,
  inventory: Inventory,
  slices: Slice[],
): Promise<{ mapped: Mapped[]; reduced: Part[] }> {
  const { report, settings, lake } = run;
  const damaged = new Set<string>();
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const mapped = await timed(report, 'map', () => mapSlices(run, slices, damaged));
    try {
      await timed(report, 'check', () => checkInput(run, inventory, mapped));
      const plan = await timed(report, 'plan', () =>
        planPartitions(
          mapped.map(({ manifest }) => manifest),
          settings,
        ),
      );
      return { mapped, reduced: await timed(report, 'reduce', () => reducePartitions(run, plan)) };
    } catch (error) {
      if (!(error instanceof DamagedSpillError)) throw error;
      warn(run, `The spill ${locate(lake, error.keys[0]!)} was damaged or missing, and is made again.`);
      for (const key of error.keys) damaged.add(key);
    }
  }
  throw new JobError(`Spills in ${lake.location} keep reading back damaged. Check the disk or the server.`);
}
