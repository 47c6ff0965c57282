// Where the files of an Iceberg table lie, and what they are called.
import { checksumOf } from '../../identity.js';
import { numbered } from '../../ledger/commits/own-files.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { uriOf } from '../../store/location.js';
import { locate, type Store } from '../../store/store.js';
import type { Stamp } from '../versions.js';

export const ICEBERG_FOLDER = 'iceberg';

export const icebergFolder = (table: string): string => `${ICEBERG_FOLDER}/${table}`;

export const dataFolder = (table: string): string => `${icebergFolder(table)}/data`;

export const metadataFolder = (table: string): string => `${icebergFolder(table)}/metadata`;

export const hintKey = (table: string): string => `${metadataFolder(table)}/version-hint.text`;

export const metadataName = (version: number): string => `v${version}.metadata.json`;

export const metadataKey = (table: string, version: number): string =>
  `${metadataFolder(table)}/${metadataName(version)}`;

/** The N of `vN.metadata.json`, whoever wrote it. */
export function metadataVersionOf(key: string): number | undefined {
  const digits = /\/metadata\/v(\d+)\.metadata\.json$/.exec(key)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export const metadataKeysOf = (table: string, keys: readonly string[]): string[] =>
  keys.filter((key) => key.startsWith(`${metadataFolder(table)}/`));

/** 0 where there is none. */
export const highestVersionOf = (table: string, keys: readonly string[]): number =>
  metadataKeysOf(table, keys).reduce((highest, key) => Math.max(highest, metadataVersionOf(key) ?? 0), 0);

/** The address under which a lake's files are in the metadata. */
export const rootOf = ({ location }: Store): string => uriOf(location);

export const addressOf = (root: string, key: string): string => locate({ location: root }, key);

const shortDigest = (text: string): string => checksumOf(text).slice(0, 8);

/** The name of a manifest or a manifest list. A lake that has lost commits uses their numbers again, so it has the run's too. */
export const avroName = ({ number, runId }: Stamp, content: string): string =>
  `${numbered(number)}-${shortDigest(runId)}-${content}`;

/** These files hold addresses, and readers cache them by name. So each place of the lake has its own. */
export const avroKey = (table: string, name: string, root: string): string =>
  `${metadataFolder(table)}/${name}.${shortDigest(root)}.avro`;

/** The commit that a manifest or a manifest list was written for, if it is one of this job's. */
export function commitOfAvro(key: string): number | undefined {
  const digits = /\/metadata\/(\d+)-[0-9a-f]{8}-[\w-]+\.[0-9a-f]{8}\.avro$/.exec(key)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export const isOfAnotherPlace = (key: string, root: string): boolean =>
  commitOfAvro(key) !== undefined && !key.endsWith(`.${shortDigest(root)}.avro`);

export const isOwnKey = (key: string): boolean =>
  key.endsWith('/metadata/version-hint.text') ||
  (commitOfFile(key) ?? commitOfAvro(key) ?? metadataVersionOf(key)) !== undefined;
