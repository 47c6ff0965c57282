import { type Commit, manifestsOf } from '../commits/commit.js';
import { DataError, UsageError } from '../errors/job-error.js';
import { latestSnapshot } from '../lake/snapshot.js';
import { canonical, isWithin } from '../store/location.js';
import { locate, type Store } from '../store/store.js';
import { DamagedObjectError } from './files/extents.js';
import { requestForgetting } from './forget-requests.js';
import { Ledger } from './ledger.js';
import type { Segment } from './segment.js';

/** The files at the places that were named. */
export interface Forgetting {
  /** Kept or held: the next run withdraws them. */
  files: number;
  rows: number;
  /** In the input at the last run. They are withdrawn only if they are gone by the next. */
  presentFiles: number;
}

/** Asks the next run to withdraw kept files. For a caller that holds the lock, so that no run is under way. */
export async function forgetFiles(lake: Store, paths: readonly string[]): Promise<Forgetting> {
  const places = paths.map(canonical);

  const { commit } = await latestSnapshot(lake);
  const unmatched = new Set(places);
  const found: Forgetting = { files: 0, rows: 0, presentFiles: 0 };
  for await (const { files, piece } of segmentsOf(lake, commit)) {
    for (const { name, state, counts } of files) {
      const matches = state === 'void' ? [] : places.filter((place) => isWithin(name, place));
      if (matches.length === 0) continue;
      for (const place of matches) unmatched.delete(place);
      if (state !== 'present') found.rows += counts.rows ?? 0;
      if (!piece?.start) found[state === 'present' ? 'presentFiles' : 'files']++;
    }
  }
  if (unmatched.size > 0) {
    throw new UsageError(
      `${lake.location} has no rows from ${[...unmatched].join(' or ')}, so nothing was forgotten. sparkify-etl status shows where its kept files were.`,
    );
  }
  await requestForgetting(lake, places);
  return found;
}

async function* segmentsOf(lake: Store, commit: Commit): AsyncIterable<Segment> {
  try {
    yield* new Ledger(lake, manifestsOf(commit)).segments();
  } catch (error) {
    if (!(error instanceof DamagedObjectError)) throw error;
    throw new DataError(
      `${locate(lake, error.keys[0]!)} is damaged or missing, so nothing was forgotten. A run says how to mend it.`,
    );
  }
}
