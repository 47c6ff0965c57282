import { sumOf } from '../collections/counts.js';
import { LakeLog } from '../commits/lake-log.js';
import type { Settings } from '../config/schema.js';
import { DataError, JobError, UsageError } from '../errors/job-error.js';
import { findSources, listSource, placeOf, warningsOnLocations, type Listing, type Source } from '../input/discover.js';
import { isInOwnFolders } from '../lake/own-folders.js';
import { canonical, isWithin } from '../store/location.js';
import type { Stores } from '../store/stores.js';
import { Listed } from '../stored-rows/listed.js';
import { policyOf } from '../stored-rows/policy.js';
import { readRefusal, withGuardsOf } from '../stored-rows/refusal.js';
import { schemaOf, type Schema } from '../tables/schema.js';
import { describeFinding } from '../telemetry/findings.js';
import { countOf } from '../text/format.js';
import type { Run } from './context.js';

export const whereLogsLie = (listings: readonly Listing[]): string =>
  listings
    .filter(({ kind }) => kind === 'logs')
    .map(placeOf)
    .join(' and ') || 'the input';

/** Finds the input, and refuses locations that cannot work before anything is written. */
export async function checkLocations(stores: Stores, settings: Settings): Promise<Source[]> {
  if (!settings.output) throw new UsageError('There is no lake to write. Give --output.');
  const sources = await findSources(stores, settings).catch(async (error: unknown) => {
    if (!(error instanceof JobError) || error.exitCode === 1) throw error;
    // On S3 a folder goes with its last file, which is no fault once the lake keeps its rows.
    if (!(await outlivesInput(stores, settings).catch(() => false))) throw error;
    return findSources(stores, settings, { mayBeGone: true });
  });
  refuseOverlap(settings, sources, schemaOf({ events: settings.events }));
  const places = [canonical(settings.output), ...sources.map(placeOf)];
  if (settings.runner === 'kubernetes' && !places.every((place) => place.startsWith('s3://'))) {
    throw new UsageError('Pods share no disk, so on Kubernetes the input and the lake must be s3:// locations.');
  }
  return sources;
}

/** Whether the lake has rows that do not leave with their input, so that having no input left is not an error itself. */
async function outlivesInput(stores: Stores, settings: Settings): Promise<boolean> {
  const lake = await stores.open(settings.output);
  const commit = (await new LakeLog(lake).latest())?.commit;
  const refusal = await readRefusal(lake, commit);
  return (commit ?? refusal) !== undefined && policyOf(withGuardsOf(refusal, settings), commit) !== 'drop';
}

export function refuseOverlap({ output }: Settings, sources: readonly Source[], schema: Schema): void {
  for (const place of sources.map(placeOf)) {
    const lake = canonical(output);
    if (!isWithin(lake, place) && !isInOwnFolders(place, lake, schema)) continue;
    throw new UsageError(
      `The lake ${lake} and the input ${place} overlap, and input is never changed. Choose another --output.`,
    );
  }
}

/** Refuses input without any log, unless the lake can do without. */
export async function listSources(stores: Stores, settings: Settings, sources: readonly Source[]): Promise<Listed> {
  const listings = await Promise.all(sources.map((source) => listSource(stores, source)));
  if (hasLogs(listings) || (await outlivesInput(stores, settings))) return new Listed(listings);
  const skipped = sumOf(listings, (listing) => (listing.kind === 'logs' ? listing.skipped : 0));
  const [leftOut] = listings.flatMap(({ kind, findings }) => (kind === 'logs' ? findings : []));
  const advice = leftOut ? describeFinding(leftOut) : 'Logs are JSON, packed or not.';
  throw new DataError(
    `Found no input files in ${whereLogsLie(listings)} (${countOf(skipped, 'other file')} skipped). ${advice}`,
  );
}

export async function listInput(
  { stores, settings, telemetry }: Pick<Run, 'stores' | 'settings' | 'telemetry'>,
  sources: readonly Source[],
): Promise<Listed> {
  const listed = await listSources(stores, settings, sources);
  for (const warning of warningsOnLocations(listed.listings)) telemetry.warn(warning);
  if (!hasLogs(listed.listings))
    telemetry.warn(`Found no logs in ${whereLogsLie(listed.listings)}, so no play is new.`);
  return listed;
}

const hasLogs = (listings: readonly Listing[]): boolean =>
  listings.some(({ kind, files }) => kind === 'logs' && files.length > 0);
