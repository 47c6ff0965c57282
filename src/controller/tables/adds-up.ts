import { JobError } from '../../errors/job-error.js';

/** The guard against a fault of the job's own: every stored row must reach exactly one reducer. */
export function assertAddsUp(rows: string, stored: number, reduced: number): void {
  if (stored === reduced) return;
  throw new JobError(
    `The counts do not add up (${stored} ${rows} stored, ${reduced} reduced), so nothing was published. Run again with --full.`,
  );
}
