import type { Settings } from '../config/schema.js';
import { countOf, sumOf } from '../counts.js';
import { DataError, UsageError } from '../errors.js';
import { findSources, listSource, type Source } from '../input/discover.js';
import { isInOwnFolders } from '../lake/own-folders.js';
import { canonical, isWithin } from '../store/location.js';
import { locate } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { type Inventory, whereItLooked } from './check-input.js';
import { mapSettingsOf } from './context.js';
import { planSlices } from './plan-slices.js';
import type { Slice } from './work.js';

export const placeOf = ({ root, key }: Source): string => locate({ location: root }, key);

/** Finds the input, and refuses locations that cannot work before anything is written. */
export async function checkLocations(stores: Stores, settings: Settings): Promise<Source[]> {
  if (!settings.output) throw new UsageError('There is no lake to write. Give --output.');
  const sources = await findSources(stores, settings);
  const lake = canonical(settings.output);
  for (const place of sources.map(placeOf)) {
    if (isWithin(lake, place) || isInOwnFolders(place, lake)) {
      throw new UsageError(
        `The lake ${lake} and the input ${place} overlap, and input is never changed. Choose another --output.`,
      );
    }
    if (settings.runner === 'kubernetes' && ![place, lake].every((location) => location.startsWith('s3://'))) {
      throw new UsageError('Pods share no disk, so on Kubernetes the input and the lake must be s3:// locations.');
    }
  }
  return sources;
}

export async function listInput(
  stores: Stores,
  settings: Settings,
  sources: Source[],
): Promise<{ inventory: Inventory; slices: Slice[] }> {
  const listings = await Promise.all(sources.map((source) => listSource(stores, source)));
  const slices = listings.flatMap((listing) => planSlices(listing, settings.plan.sliceBytes, mapSettingsOf(settings)));
  if (!slices.some(({ kind }) => kind === 'logs')) {
    const skipped = countOf(
      sumOf(listings, (listing) => (listing.kind === 'logs' ? listing.skipped : 0)),
      'other file',
    );
    throw new DataError(
      `Found no input files in ${whereItLooked(listings, 'logs')} (${skipped} skipped). Logs are .json, .jsonl or .ndjson, gzipped or not.`,
    );
  }
  return { inventory: listings, slices };
}
