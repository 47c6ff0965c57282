import type { Settings } from '../config/schema.js';
import { sumOf } from '../counts.js';
import { canonical } from '../store/location.js';
import type { Stores } from '../store/stores.js';
import { checkLocations, listInput, placeOf } from './list.js';
import { findManifests } from './map-stage.js';
import { describeSlice } from './plan-slices.js';

export interface DryRun {
  status: 'planned';
  input: string[];
  output: string;
  files: number;
  skipped: number;
  slices: { kind: string; input: string; bytes: number; isReused: boolean }[];
}

/** What a run would parse and what it would reuse. Writes nothing. */
export async function planRun(stores: Stores, settings: Settings): Promise<DryRun> {
  const sources = await checkLocations(stores, settings);
  const { inventory, slices } = await listInput(stores, settings, sources);
  const found = await findManifests(await stores.open(settings.output), slices, () => !settings.full);
  return {
    status: 'planned',
    input: sources.map(placeOf),
    output: canonical(settings.output),
    files: sumOf(slices, ({ files, range }) => (range?.start ? 0 : files.length)),
    skipped: sumOf(inventory, ({ skipped }) => skipped),
    slices: found.map(({ slice, manifest }) => ({
      kind: slice.kind,
      input: describeSlice(slice),
      bytes: slice.range ? slice.range.end - slice.range.start : sumOf(slice.files, ({ size }) => size),
      isReused: manifest !== undefined,
    })),
  };
}
