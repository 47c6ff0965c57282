import pMap from 'p-map';
import { tryReadOwn } from '../lake/own-files.js';
import type { Store } from '../store/store.js';
import { mapSettingsOf, type Run } from './context.js';
import { dispatch, resultAt } from './dispatch.js';
import { describeSlice, weightOfSlice } from './plan-slices.js';
import { type Assigned, type Manifest, type Slice, sliceOfKey, spillFolder, SPILLS } from './work.js';

export interface Mapped {
  slice: Slice;
  manifest: Manifest;
  manifestKey: string;
}

const manifestKeyOf = ({ digest }: Slice, generation: number): string =>
  `${spillFolder(digest)}/manifest-${generation}.json`;

/**
 * Gets a manifest for each slice, running mappers for those that have none that will do.
 *
 * @param damaged Spills that must be made again.
 */
export async function mapSlices(run: Run, slices: readonly Slice[], damaged: ReadonlySet<string>): Promise<Mapped[]> {
  const { lake, settings, staging } = run;
  const willDo = ({ runId, spills }: Manifest): boolean =>
    (!settings.full || runId === staging.runId) && !spills.some(({ key }) => damaged.has(key));
  const found = await findManifests(lake, slices, willDo);
  await dispatch<Slice>(run, {
    stage: 'map',
    units: found.flatMap(({ slice, manifest, manifestKey }): Assigned<Slice>[] =>
      manifest ? [] : [{ ...slice, resultKey: manifestKey }],
    ),
    weightOf: weightOfSlice,
    describe: describeSlice,
    taskOf: (units) => ({ stage: 'map', settings: mapSettingsOf(settings), units }),
  });
  const complete = async (entry: Found): Promise<Mapped> => ({
    ...entry,
    manifest: entry.manifest ?? (await resultAt<Manifest>(run, entry.manifestKey)),
  });
  return pMap(found, complete, { concurrency: lake.concurrency });
}

/** Without a manifest, the key is that of the next generation. */
type Found = Omit<Mapped, 'manifest'> & { manifest?: Manifest };

/** Only a slice's newest manifest counts, and only while all its spills are there at their full size. */
export async function findManifests(
  lake: Store,
  slices: readonly Slice[],
  willDo: (manifest: Manifest) => boolean,
): Promise<Found[]> {
  const [sizes, generations] = [new Map<string, number>(), new Map<string, number>()];
  for await (const { key, size } of lake.list(SPILLS)) {
    const generation = /\/manifest-(\d+)\.json$/.exec(key)?.[1];
    if (generation === undefined) sizes.set(key, size);
    else generations.set(sliceOfKey(key), Math.max(Number(generation), generations.get(sliceOfKey(key)) ?? 0));
  }
  const find = async (slice: Slice): Promise<Found> => {
    const generation = generations.get(slice.digest) ?? 0;
    const manifest = generation === 0 ? undefined : await tryReadOwn<Manifest>(lake, manifestKeyOf(slice, generation));
    return manifest && willDo(manifest) && manifest.spills.every(({ key, bytes }) => sizes.get(key) === bytes)
      ? { slice, manifest, manifestKey: manifestKeyOf(slice, generation) }
      : { slice, manifestKey: manifestKeyOf(slice, generation + 1) };
  };
  return pMap(slices, find, { concurrency: lake.concurrency });
}
