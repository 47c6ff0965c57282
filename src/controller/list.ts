// Finds and lists the input of a run, and refuses locations that cannot work.
import { sumOf } from '../collections.js';
import type { Settings } from '../config/schema.js';
import { itemsOf } from '../config/setting.js';
import { UsageError } from '../errors.js';
import { findSources, type Listing, listSource, type Source, warningsOnLocations } from '../input/discover.js';
import { placeOf } from '../input/locations.js';
import { INPUT_KINDS, usualKindOf } from '../input/names.js';
import { Listed } from '../ledger/unread.js';
import { isInOwnFolders } from '../publish/formats.js';
import { canonical, isWithin, type Stores } from '../store/location.js';
import { locate } from '../store/store.js';
import { describeFinding } from '../telemetry/run-report.js';
import { countOf } from '../text.js';
import { inputAccessIn, type Run, type Setup } from './context.js';

export const whereLogsLie = (listings: readonly Listing[]): string =>
  listings
    .filter(({ kind }) => kind === 'logs')
    .map(placeOf)
    .join(' and ') || 'the input';

/** @param hasRows Whether the lake has stored any. Unless those go with their input, the input may then be gone. */
export async function findInput(
  stores: Stores,
  { settings, schema, remembered }: Setup,
  { given, hasRows }: { given: Settings; hasRows: boolean },
): Promise<Source[]> {
  stores.reachInputBy(inputAccessIn(remembered));
  const mayBeGone = hasRows && settings.missingInput !== 'drop';
  const expected = INPUT_KINDS.flatMap((kind) => itemsOf(given[kind]));
  const sources = await findSources(stores, settings, { mayBeGone, expected });
  const lake = canonical(settings.output);
  const overlapping = sources
    .map(placeOf)
    .find((place) => isWithin(lake, place) || isInOwnFolders(place, lake, schema));
  if (overlapping) {
    throw new UsageError(
      `The lake ${lake} and the input ${overlapping} overlap, and input is never changed. Choose another --output.`,
    );
  }
  if (settings.runner === 'kubernetes') refuseDisk(sources.map(placeOf));
  return sources;
}

export function refuseDisk(places: readonly string[]): void {
  if (places.every((place) => place.startsWith('s3://'))) return;
  throw new UsageError('Pods share no disk, so on Kubernetes the input and the lake must be s3:// locations.');
}

export async function listSources(stores: Stores, sources: readonly Source[]): Promise<Listed> {
  return new Listed(await Promise.all(sources.map((source) => listSource(stores, source))));
}

/** Says why the input has no logs. Undefined if it has some. */
export function describeNoLogs({ listings }: Listed): string | undefined {
  const ofLogs = listings.filter(({ kind }) => kind === 'logs');
  if (ofLogs.some(({ files }) => files.length > 0)) return undefined;
  const skipped = sumOf(ofLogs, (listing) => listing.skipped);
  const [leftOut] = ofLogs.flatMap(({ findings }) => findings);
  const advice = leftOut ? describeFinding(leftOut) : 'Logs are JSON, packed or not.';
  return `Found no input files in ${whereLogsLie(listings)} (${countOf(skipped, 'other file')} skipped). ${advice}`;
}

/** @param given The settings without those of the lake. */
export async function listInput(run: Run, given: Settings): Promise<Listed> {
  const { stores, settings, telemetry, inspection, refusal } = run;
  const sources = await findInput(stores, run, { given, hasRows: (inspection.commit ?? refusal) !== undefined });
  run.report.input = sources.map(placeOf);
  const listed = await listSources(stores, sources);
  for (const warning of warningsOnLocations(listed.listings)) telemetry.warn(warning);
  if (describeNoLogs(listed)) telemetry.warn(`Found no logs in ${whereLogsLie(listed.listings)}, so no play is new.`);
  for (const warning of await findShadowed(stores, settings, sources)) telemetry.warn(warning);
  return listed;
}

/** A `--logs` that was meant for one run is remembered, and would keep the usual folder of `--input` from being read. */
async function findShadowed(stores: Stores, settings: Settings, sources: readonly Source[]): Promise<string[]> {
  const kinds = INPUT_KINDS.filter((kind) => itemsOf(settings[kind]).length > 0 && !settings.given.includes(kind));
  if (!settings.input || kinds.length === 0) return [];
  const input = await stores.openInput(settings.input);
  const names = await input.topLevel().catch(() => []);
  return kinds.flatMap((kind) => {
    const usual = names.filter((name) => usualKindOf(name) === kind).map((name) => locate(input, name));
    const isRead = (place: string): boolean =>
      sources.map(placeOf).some((named) => isWithin(named, place) || isWithin(place, named));
    return usual
      .filter((place) => !isRead(place))
      .map(
        (place) =>
          `${place} is not read, as the lake remembers another --${kind}. Add it with --${kind}, or give --unset ${kind}.`,
      );
  });
}
