// A run that a check refuses makes no commit. It leaves a refusal, which lists the segments that it has read, so that
// their files need not be parsed again and may expire meanwhile. Whichever command makes the next commit takes them
// into its ledger, and the refusal then goes with the other files that the commit does not name.

import type { Commit } from '../commits/commit.js';
import { spareKeyOf } from '../commits/manifest-files.js';
import { createOwn, DamagedFileError, FORMAT, numbered, putOwn, tryReadOwn } from '../commits/own-files.js';
import type { Settings } from '../config/schema.js';
import { JobError } from '../errors/job-error.js';
import { isWithin } from '../store/location.js';
import { listAll, type Store } from '../store/store.js';
import { areaFolder, ROWS } from './files/extents.js';
import { fromManifest, toManifest, type ManifestSegment } from './manifest.js';
import { rowFileKeysOf, type Segment } from './segment.js';

export interface Refusal {
  /** It counts up from 1 on the way to each commit. The highest one has all that still waits. */
  number: number;
  /** Every entry in them is `waiting` or `void`. */
  segments: Segment[];
  /** Whether the run had `--missing-input keep`, and `--checks refuse`. A run that leaves them out has them too. */
  keeps: boolean;
  refuses: boolean;
  /** As a commit has them. */
  knownKeys?: string[];
}

const REFUSAL_KEY = /\/refusal-(\d{8})(\.copy)?\.json\.gz$/;

export const isRefusalKey = (key: string): boolean => REFUSAL_KEY.test(key);

const folderAfter = (last: Commit | undefined): string => areaFolder(ROWS, (last?.number ?? 0) + 1);

/** It may be all that names the only copy of some rows, so it is written twice. */
export function keysOfRefusal(last: Commit | undefined, number: number): string[] {
  const key = `${folderAfter(last)}/refusal-${numbered(number)}.json.gz`;
  return [key, spareKeyOf(key)];
}

/** The number of the newest refusal since a commit, or 0. @param listed Keys in `rows/`, if they are at hand. */
export async function newestRefusal(
  lake: Store,
  last: Commit | undefined,
  listed?: readonly string[],
): Promise<number> {
  const keys = listed ?? (await listAll(lake, folderAfter(last))).map(({ key }) => key);
  const own = keys.filter((key) => isWithin(key, folderAfter(last)));
  return Math.max(0, ...own.map((key) => Number(REFUSAL_KEY.exec(key)?.[1] ?? 0)));
}

/** The newest refusal since a commit, if there is one. */
export async function readRefusal(
  lake: Store,
  last: Commit | undefined,
  listed?: readonly string[],
): Promise<Refusal | undefined> {
  const number = await newestRefusal(lake, last, listed);
  if (number === 0) return undefined;
  const keys = keysOfRefusal(last, number);
  for (const key of keys) {
    const stored = await tryReadOwn<Omit<Refusal, 'segments'> & { segments: ManifestSegment[] }>(lake, key);
    if (stored) return { ...stored, segments: stored.segments.map(fromManifest) };
  }
  throw new DamagedFileError(lake, keys[0]!);
}

/** It takes the place of the refusal before it. Of two runs that try for one number, just one succeeds. */
export async function writeRefusal(lake: Store, last: Commit | undefined, refusal: Refusal): Promise<void> {
  const { number, segments } = refusal;
  const stored = { format: FORMAT, ...refusal, segments: segments.map(toManifest) };
  const [key, spareKey] = keysOfRefusal(last, number);
  await lake.flush(rowFileKeysOf(segments));
  if (!(await createOwn(lake, key!, stored)))
    throw new JobError(`Another run was refused in ${lake.location} at the same time. Run again.`);
  await putOwn(lake, spareKey!, stored);
  if (number > 1) await lake.remove(keysOfRefusal(last, number - 1));
}

/** A run that leaves out a flag must neither lose the rows that wait, nor publish them unchecked. */
export function withGuardsOf(refusal: Refusal | undefined, settings: Settings): Settings {
  const keeps = refusal?.keeps && settings.missingInput === 'auto';
  const refuses = refusal?.refuses && !settings.given.includes('checks.onFailure');
  return {
    ...settings,
    missingInput: keeps ? 'keep' : settings.missingInput,
    checks: refuses ? { ...settings.checks, onFailure: 'refuse' } : settings.checks,
  };
}
