// A manifest of the ledger lists some of its segments.

import { type KeyRange, sumOf } from '../collections.js';
import type { ManifestRef } from './commits/commit.js';
import { keysOfManifest, readManifestFile, writeManifestFile } from './commits/manifest-files.js';
import { FORMAT } from './commits/own-files.js';
import type { Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { areaFolder, DamagedObjectError, ROWS } from './row-files/extents.js';
import { upgradeSegment } from './older-segments.js';
import type { Segment } from './segment.js';

/** About how much of a manifest a segment takes, counted in files. */
export const weightOfSegment = ({ files }: Segment): number => 4 + files.length;

export async function readManifest(lake: Store, manifest: ManifestRef): Promise<Segment[]> {
  const content = await readManifestFile<{ format: number; segments: Segment[] }>(lake, manifest);
  if (!content) throw new DamagedObjectError(keysOfManifest(manifest));
  return content.format < FORMAT ? content.segments.map(upgradeSegment) : content.segments;
}

/** The caller flushes it. */
export async function writeManifest(lake: Store, commitNumber: number, segments: Segment[]): Promise<ManifestRef> {
  const stem = `${areaFolder(ROWS, commitNumber)}/ledger`;
  return {
    ...(await writeManifestFile(lake, stem, { segments })),
    weight: sumOf(segments, weightOfSegment),
    times: timesOf(segments),
    hasSongs: segments.some(({ kind }) => kind === 'songs'),
  };
}

function timesOf(segments: Segment[]): KeyRange | undefined {
  const days = Float64Array.from(segments.flatMap(({ files }) => files.flatMap((file) => file.days ?? []))).sort();
  return days.length === 0 ? undefined : { start: days[0]! * DAY_MS, end: (days.at(-1)! + 1) * DAY_MS };
}
