// Compares the Iceberg tables' metadata with the lake's commits. It changes nothing.
import { basename } from 'node:path';
import pMap from 'p-map';
import type { Commit, TableFile } from '../../ledger/commits/commit.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { listAll, type Store } from '../../store/store.js';
import type { Table } from '../../tables/table.js';
import { surveyedFile } from '../format.js';
import type { VersionedFolder } from '../versioned-folder.js';
import { decodeAvro } from './avro.js';
import type { IcebergTable } from './history.js';
import {
  highestVersionOf,
  hintKey,
  ICEBERG_FOLDER,
  icebergFolder,
  isOwnKey,
  metadataFolder,
  metadataKey,
  metadataKeysOf,
  metadataVersionOf,
  rootOf,
} from './layout.js';
import {
  encodeManifest,
  encodeManifestList,
  listKeyOf,
  manifestsAt,
  STATUS,
  tableAt,
  type TableAt,
} from './manifests.js';
import { currentMetadataVersion, decodeOwnMetadata, rootInMetadata } from './metadata.js';
import { describeForeignMetadata, olderSnapshots } from './publish.js';

export const icebergTablesFolder: VersionedFolder = {
  name: ICEBERG_FOLDER,
  isOwn: isOwnKey,

  async unknownAmong(lake, { schema, commit }, keys) {
    const inTable = ({ name }: Table): Promise<string[]> =>
      unknownMetadata(lake, name, commit?.iceberg?.tables[name], metadataKeysOf(name, keys));
    return (await pMap(schema.tables, inTable, { concurrency: lake.concurrency })).flat();
  },

  isOfLostCommit: (bytes, hasLostDataFiles) => hasLostDataFiles || decodeOwnMetadata(bytes) !== undefined,
  describeForeign: describeForeignMetadata,
};

/** A writer without a catalogue takes the next `vN.metadata.json`, and one with a catalogue chooses another name. */
async function unknownMetadata(
  lake: Store,
  table: string,
  state: IcebergTable | undefined,
  keys: string[],
): Promise<string[]> {
  const version = state ? currentMetadataVersion(state) : 0;
  const isMetadata = (key: string): boolean => /\.metadata\.json(\.gz)?$/.test(key);
  const unknown = keys.filter((key) => isMetadata(key) && (metadataVersionOf(key) ?? Infinity) > version);
  const currentKey = metadataKey(table, version);
  if (!state || !keys.includes(currentKey)) return unknown;
  return rootInMetadata(await lake.get(currentKey), table, state) === undefined ? [currentKey, ...unknown] : unknown;
}

/** A copy of a lake is whole if its metadata is right for the place that it names. */
export async function findMetadataDamage(lake: Store, commit: Commit, name: string): Promise<string[]> {
  if (commit.parts.length === 0) return [];
  const state = commit.iceberg!.tables[name]!;
  const version = currentMetadataVersion(state);
  const root = rootInMetadata(await lake.get(metadataKey(name, version)), name, state);
  const damaged = root === undefined ? [metadataKey(name, version)] : [];

  const keys = (await listAll(lake, metadataFolder(name))).map(({ key }) => key);
  const newest = String(Math.max(version, highestVersionOf(name, keys)));
  if ((await lake.get(hintKey(name)))?.toString() !== newest) damaged.push(hintKey(name));

  const lengths = new Map<string, number>();
  const compare = async (key: string, expected: Buffer): Promise<void> => {
    lengths.set(key, expected.length);
    if (!(await lake.get(key))?.equals(expected)) damaged.push(key);
  };
  const checkSnapshot = async (at: TableAt): Promise<void> => {
    const manifests = manifestsAt(at);
    for (const manifest of manifests)
      if (!lengths.has(manifest.key)) await compare(manifest.key, await encodeManifest(at, manifest));
    await compare(listKeyOf(at), await encodeManifestList(at, manifests, lengths));
  };
  const current = tableAt(commit, name, root ?? rootOf(lake));
  await checkSnapshot(current);
  for await (const older of olderSnapshots(lake, commit, current)) await checkSnapshot(older);
  return damaged;
}

/** Where the metadata cannot tell which files count, it gives them all, which is too many rows and not too few. */
export async function surveyIcebergTable(lake: Store, table: string): Promise<TableFile[]> {
  const objects = await listAll(lake, icebergFolder(table));
  const own = objects.filter(({ key }) => commitOfFile(key));
  const months = await monthsOfLiveFiles(
    lake,
    table,
    highestVersionOf(
      table,
      objects.map(({ key }) => key),
    ),
  );
  const live = own.filter(({ key }) => months?.has(basename(key)));
  return (live.length === months?.size ? live : own).map((object) => ({
    ...surveyedFile(object),
    iceberg: { month: months?.get(basename(object.key)), bounds: '[]' },
  }));
}

interface StoredEntry {
  status: number;
  data_file: { file_path: string; partition: Record<string, number> };
}

/** By the name of each data file in a version's current snapshot. Undefined unless all of them could be found. */
async function monthsOfLiveFiles(
  lake: Store,
  table: string,
  version: number,
): Promise<Map<string, number | undefined> | undefined> {
  const snapshot = decodeOwnMetadata(await lake.get(metadataKey(table, version)))?.snapshots.at(-1);
  if (!snapshot) return undefined;
  // The lake may have moved, so only the last part of an address counts.
  const read = async <T>(address: string): Promise<T[]> =>
    (await decodeAvro<T>(await lake.get(`${metadataFolder(table)}/${basename(address)}`))) ?? [];
  const months = new Map<string, number | undefined>();
  for (const manifest of await read<{ manifest_path: string }>(snapshot['manifest-list'])) {
    for (const { status, data_file: file } of await read<StoredEntry>(manifest.manifest_path))
      if (status !== STATUS.deleted) months.set(basename(file.file_path), Object.values(file.partition)[0]);
  }
  return String(months.size) === snapshot.summary['total-data-files'] ? months : undefined;
}
