import type { Settings } from '../config/schema.js';
import type { Commit } from '../commits/commit.js';
import type { Policy } from './reconcile.js';

type Choice = Pick<Settings, 'missingInput'>;

export function policyOf({ missingInput }: Choice, last: Commit | undefined): Policy {
  if (missingInput !== 'auto') return missingInput;
  return last?.history?.keeps ? 'keep' : 'drop';
}

/** What the lake remembers after a run. Only an explicit `drop` ends keeping. */
export function keepsAfter(settings: Choice, last: Commit | undefined): boolean {
  const policy = policyOf(settings, last);
  return policy === 'keep' || (policy === 'refuse' && last?.history?.keeps === true);
}

/** Whether a lake has rows that do not leave with their input, so that having no input left is not an error itself. */
export const outlivesInput = (settings: Choice, last: Commit | undefined): boolean =>
  last !== undefined && policyOf(settings, last) !== 'drop';
