// Which Glue a lake's tables are in. A command must reach that one, whatever region or address its shell names.
import { isDeepStrictEqual } from 'node:util';
import { type Remembered, rememberedValue } from '../../../config/remembered.js';
import type { Settings } from '../../../config/schema.js';
import type { Commit } from '../../../ledger/commits/commit.js';
import { parseS3, type Stores } from '../../../store/location.js';
import type { Store } from '../../../store/store.js';

export type Given = { settings: Settings; stores: Stores };

export interface GluePlace {
  database: string;
  region: string;
  /** Empty for Amazon's own. */
  endpoint: string;
}

/** A lake that remembers a region also knows the address, which is Amazon's own if it has none. */
export const rememberedPlace = (settings: Remembered = {}): GluePlace => ({
  database: rememberedValue(settings, 'catalog.glue.database'),
  region: rememberedValue(settings, 'catalog.glue.region'),
  endpoint: rememberedValue(settings, 'catalog.glue.endpoint'),
});

/**
 * A setting that is given comes first, then what the lake remembers, and then the environment and the AWS profile.
 *
 * @returns Undefined where the tables are on a disk, and so of no use to Amazon's own Glue.
 */
export async function findPlace(
  { settings: given, stores }: Given,
  lake: Store,
  remembered: GluePlace,
  isKnown = remembered.region !== '',
): Promise<GluePlace | undefined> {
  const account = await stores.account('output');
  const ofShell = isKnown ? undefined : account.glueEndpoint;
  const endpoint = withoutSecrets(given.catalog.glue.endpoint || remembered.endpoint || (ofShell ?? ''));
  const region = given.catalog.glue.region || remembered.region || account.region;
  return endpoint || parseS3(lake.location) ? { ...remembered, region, endpoint } : undefined;
}

/** @returns `isChosen` unless the shell has named the place of a database that the lake already had. */
export async function findNextPlace(
  given: Given,
  lake: Store,
  next: Remembered,
  last: Commit | undefined,
): Promise<{ place?: GluePlace; isChosen: boolean }> {
  const before = rememberedPlace(last?.settings);
  const wanted = rememberedPlace(next);
  const isCleared = !wanted.region || (before.endpoint !== '' && !wanted.endpoint);
  const isKnown = before.database !== '' && before.region !== '' && !isCleared;
  return {
    place: await findPlace(given, lake, wanted, isKnown),
    isChosen: isKnown || before.database !== wanted.database || given.settings.catalog.glue.region !== '',
  };
}

/** Requests are signed, so a login or a query in the address means nothing to Glue. It must not be stored. */
const withoutSecrets = (address: string): string => address.replace(/\/\/[^/]*@/, '//').replace(/\?.*/s, '');

export const isAmazons = ({ endpoint }: GluePlace): boolean =>
  endpoint === '' || /\.(amazonaws\.com(\.cn)?|aws)$/.test(URL.parse(endpoint)?.hostname ?? '');

export const describePlace = ({ database, region, endpoint }: GluePlace): string =>
  `Glue database ${database} in ${region}${endpoint && ` at ${endpoint}`}`;

export function warningsOnCatalog(next: Commit, last: Commit | undefined): string[] {
  const before = rememberedPlace(last?.settings);
  const after = rememberedPlace(next.settings);
  const isSame = before.region ? isDeepStrictEqual(before, after) : before.database === after.database;
  if (!before.database || isSame) return [];
  const place = before.region ? describePlace(before) : `Glue database ${before.database}`;
  return [
    `The lake no longer updates the ${place}. Tables that stay behind there break as their files expire: remove them with "aws glue delete-table".`,
  ];
}
