// A manifest is one immutable, gzipped JSON file that lists some of the ledger's segments.
import { gunzipSync, gzipSync } from 'node:zlib';
import { sumOf } from '../collections/counts.js';
import type { KeyRange } from '../collections/ranges.js';
import type { IndexRef, ManifestRef } from '../commits/commit.js';
import { NEWEST_FORMAT } from '../commits/own-files.js';
import { checksumOf, uniqueName } from '../identity/digests.js';
import type { Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { areaFolder, readExtent, ROWS } from './files/extents.js';
import type { Segment } from './segment.js';

/** A segment under the keys that manifests were released with. */
interface ManifestSegment extends Omit<Segment, 'parserVersion' | 'rowFiles'> {
  recipe: string;
  spills: IndexRef[];
}

/** About how much of a manifest a segment takes, counted in files. */
export const weightOfSegment = ({ files }: Segment): number => 4 + files.length;

export async function readManifest(lake: Store, manifest: ManifestRef): Promise<Segment[]> {
  const json = gunzipSync(await readExtent(lake, manifest)).toString();
  return (JSON.parse(json) as { segments: ManifestSegment[] }).segments.map(fromManifest);
}

/** The caller flushes it. */
export async function writeManifest(lake: Store, commitNumber: number, segments: Segment[]): Promise<ManifestRef> {
  const key = `${areaFolder(ROWS, commitNumber)}/ledger-${uniqueName()}.json.gz`;
  const body = gzipSync(JSON.stringify({ format: NEWEST_FORMAT, segments: segments.map(toManifest) }), { level: 1 });
  await lake.putFresh(key, body);
  return {
    key,
    offset: 0,
    bytes: body.length,
    checksum: checksumOf(body),
    weight: sumOf(segments, weightOfSegment),
    times: timesOf(segments),
    hasSongs: segments.some(({ kind }) => kind === 'songs'),
  };
}

function fromManifest({ id, kind, recipe, piece, records, files, spills }: ManifestSegment): Segment {
  return { id, kind, parserVersion: recipe, piece, records, files, rowFiles: spills };
}

function toManifest({ id, kind, parserVersion, piece, records, files, rowFiles }: Segment): ManifestSegment {
  return { id, kind, recipe: parserVersion, piece, records, files, spills: rowFiles };
}

function timesOf(segments: Segment[]): KeyRange | undefined {
  const days = Float64Array.from(segments.flatMap(({ files }) => files.flatMap((file) => file.days ?? []))).sort();
  return days.length === 0 ? undefined : { start: days[0]! * DAY_MS, end: (days.at(-1)! + 1) * DAY_MS };
}
