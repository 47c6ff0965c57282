import { SWEEP_STEP } from './tier.js';

/**
 * Tries a fault at one point of a job after another, until the job ends before it reaches its fault.
 *
 * @param attempt Runs the job with a fault at the given point, and resolves to how many points the job reached.
 * @param stride Tries only one in so many points, where each costs much.
 * @returns How many points the whole job has.
 */
export async function sweep(attempt, stride = 1) {
  const step = stride * SWEEP_STEP;
  for (let point = 0; ; point += step) {
    const reached = await attempt(point);
    if (reached <= point) {
      console.log(`      ${reached} fault points, in steps of ${step}`);
      return reached;
    }
  }
}
