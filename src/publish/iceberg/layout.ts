// Where the files of an Iceberg table lie, and what they are called.
import { checksumOf } from '../../identity.js';
import { numbered } from '../../ledger/commits/own-files.js';
import { locate } from '../../store/store.js';
import type { Stamp } from '../versions.js';

export const icebergFolder = (table: string): string => `iceberg/${table}`;
export const dataFolder = (table: string): string => `${icebergFolder(table)}/data`;
export const metadataFolder = (table: string): string => `${icebergFolder(table)}/metadata`;
export const hintKey = (table: string): string => `${metadataFolder(table)}/version-hint.text`;
export const metadataKey = (table: string, version: number): string =>
  `${metadataFolder(table)}/v${version}.metadata.json`;

/** It says that a REST catalogue writes metadata files of its own beside the job's. */
export const catalogMarkerKey = (table: string): string => `${metadataFolder(table)}/rest-catalog.text`;

/** As catalogues name them, or the checksum file that Hadoop puts beside one. */
export const CATALOG_METADATA_NAME = /^\.?\d{5,}-[0-9a-f-]{36}(\.gz)?\.metadata\.json(\.crc)?/;

/** Whether a key is that marker, or such a file beside it. Without the marker, it is another program's. */
export function isOfCatalog(key: string, keys: readonly string[]): boolean {
  const [, table, name] = /^iceberg\/([^/]+)\/metadata\/([^/]+)$/.exec(key) ?? [];
  if (!table) return false;
  const marker = catalogMarkerKey(table);
  return key === marker || (CATALOG_METADATA_NAME.test(name!) && keys.includes(marker));
}

/** The N of `vN.metadata.json`, whoever wrote it, or NaN. */
export const parseMetadataVersion = (key: string): number =>
  Number(/\/metadata\/v(\d+)\.metadata\.json$/.exec(key)?.[1]);

export const keysInMetadata = (table: string, keys: readonly string[]): string[] =>
  keys.filter((key) => key.startsWith(`${metadataFolder(table)}/`));

/** 0 where there is none. */
export const highestVersionAmong = (table: string, keys: readonly string[]): number =>
  keysInMetadata(table, keys).reduce((highest, key) => Math.max(highest, parseMetadataVersion(key) || 0), 0);

/** @param root The address under which the lake's files are in the metadata. */
export const addressOf = (root: string, key: string): string => locate({ location: root }, key);

const shortDigest = (text: string): string => checksumOf(text).slice(0, 8);

/** The name of a manifest or a manifest list. A lake that has lost commits uses their numbers again, so it has the run's too. */
export const avroName = ({ number, runId }: Stamp, content: string): string =>
  `${numbered(number)}-${shortDigest(runId)}-${content}`;

/** These files hold addresses, and readers cache them by name. So each place of the lake has its own. */
export const avroEnding = (root: string): string => `.${shortDigest(root)}.avro`;

/** The commit that a manifest or a manifest list was written for, or NaN unless it is one of this job's. */
export const parseAvroCommit = (key: string): number =>
  Number(/\/metadata\/(\d+)-[0-9a-f]{8}-[\w-]+\.[0-9a-f]{8}\.avro$/.exec(key)?.[1]);
