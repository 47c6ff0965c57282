import type { Commit } from '../commits/commit.js';
import type { Settings } from '../config/schema.js';
import { DataError } from '../errors/job-error.js';
import type { InputKind } from '../tables/table.js';
import { countOf, nameSome } from '../text/format.js';

/** What becomes of the rows of a file that was read and is gone. */
export type MissingInputPolicy = 'drop' | 'keep' | 'refuse';

type Choice = Pick<Settings, 'missingInput'>;

export function policyOf({ missingInput }: Choice, last: Commit | undefined): MissingInputPolicy {
  if (missingInput !== 'auto') return missingInput;
  return last?.history?.keeps ? 'keep' : 'drop';
}

/** What the lake remembers after a run. Only an explicit `drop` ends keeping. */
export function keepsAfter(settings: Choice, last: Commit | undefined): boolean {
  const policy = policyOf(settings, last);
  return policy === 'keep' || (policy === 'refuse' && last?.history?.keeps === true);
}

/** Where the input is the record and no table asks for more, only the columns of plays and songs are stored. */
export function storesWholeRecords(settings: Settings, last: Commit | undefined, input: InputKind): boolean {
  return keepsAfter(settings, last) || settings.overwrittenInput === 'keep' || (settings.events && input === 'logs');
}

/** Stops a run under `refuse` if any files are gone. */
export function refuseGone(names: readonly string[]): void {
  if (names.length === 0) return;
  throw new DataError(
    `The input has lost ${countOf(names.length, 'file')} that the lake was made from, so nothing was published: ${nameSome(names)}. ` +
      'Put them back, or give --missing-input keep or drop.',
  );
}
