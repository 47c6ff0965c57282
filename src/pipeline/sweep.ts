import { messageOf } from '../errors.js';
import { stagingFolder, sweepStaging } from '../lake/staging.js';
import { removeWhere } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { warn } from '../telemetry/report.js';
import type { Run } from './context.js';
import { collectReceipts } from './dispatch.js';
import type { Mapped } from './map-stage.js';
import { sliceOfKey, SPILLS } from './work.js';

/** A run that failed on the wrong input should not cost the next one all its reuse. */
const SPILL_DAYS_AFTER_FAILURE = 7;

/**
 * Removes the job's own files that are of no more use. Failing to is a warning, as the next run tries again.
 *
 * @param slices The digests of the input as it is now.
 * @param used What a successful run was built from; undefined after a failure.
 */
export async function sweep(run: Run, slices: ReadonlySet<string>, used: readonly Mapped[] | undefined): Promise<void> {
  const { lake, staging, report } = run;
  try {
    await collectReceipts(run);
    if (used) {
      const kept = new Set(
        used.flatMap(({ manifest, manifestKey }) => [manifestKey, ...manifest.spills.map(({ key }) => key)]),
      );
      await removeWhere(lake, SPILLS, ({ key }) => !kept.has(key));
      if (report.commit !== staging.number)
        await removeWhere(lake, stagingFolder(staging.number, staging.runId), () => true);
    } else {
      const staleMs = Date.now() - SPILL_DAYS_AFTER_FAILURE * DAY_MS;
      await removeWhere(lake, SPILLS, ({ key, modifiedMs }) => modifiedMs < staleMs && !slices.has(sliceOfKey(key)));
    }
    await sweepStaging(lake, report.commit ?? 0);
  } catch (error) {
    warn(run, `Some of the job's own files were not cleaned up. ${messageOf(error)}`);
  }
}
