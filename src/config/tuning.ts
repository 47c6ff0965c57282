// Sizes that no user has a reason to change. They travel with the settings so that a test can get many slices, batches or
// Jobs from little data: the variable below holds a JSON object of other sizes.

import { MIB } from './setting.js';

export const TUNING_VARIABLE = 'SPARKIFY_TEST_TUNING';

const TUNING = {
  /** The most input in one slice, counting 16 KiB extra for each file. */
  sliceBytes: 64 * MIB,
  /** A stage whose tasks take more than this to describe is done in several batches. */
  batchBytes: 16 * MIB,
  /** On S3, workers share the publishing of a commit with this many new files. */
  publishFiles: 1000,
  /** A stage between map and reduce that reads less than this runs in the controller, and gets no Job. */
  smallStageBytes: 32 * MIB,
};

export type Tuning = typeof TUNING;

export function readTuning(env: NodeJS.ProcessEnv): Tuning {
  return { ...TUNING, ...(JSON.parse(env[TUNING_VARIABLE] ?? '{}') as Partial<Tuning>) };
}
