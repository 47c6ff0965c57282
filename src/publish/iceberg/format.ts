// Apache Iceberg, version 2: the tables lie in `iceberg/`. A commit of the lake is one snapshot of each table that it
// changes. The metadata follows from what the commit records under its key `iceberg`, which `history.ts` works out.
import { basename } from 'node:path/posix';
import type { Batch } from '../../columns/batch.js';
import { DataError } from '../../errors.js';
import { checksumOf } from '../../identity.js';
import type { Commit, TableFile } from '../../ledger/commits/commit.js';
import { LakeLog } from '../../ledger/commits/log.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { uriOf } from '../../store/location.js';
import { getUnlessArchived, listAll, type Store } from '../../store/store.js';
import { monthOf, yearOf } from '../../tables/calendar.js';
import { type Table, timeColumnOf } from '../../tables/table.js';
import { type FileOutput, surveyedFile } from '../format.js';
import { selectFromFiles } from '../sql.js';
import { statsColumns, versionedFormat } from '../versioned-format.js';
import { expiredDataFiles } from '../versions.js';
import { decodeAvro } from './avro.js';
import { fieldIdOf, FIRST_YEAR, isOutOfDate, nextHistory, splitMonth } from './history.js';
import {
  avroEnding,
  catalogMarkerKey,
  dataFolder,
  highestVersionAmong,
  hintKey,
  icebergFolder,
  isOfCatalog,
  keysInMetadata,
  metadataFolder,
  metadataKey,
  parseAvroCommit,
  parseMetadataVersion,
} from './layout.js';
import { encodeSnapshot, retainedAvroKeys, STATUS, tableAt, type TableAt } from './manifests.js';
import {
  decodeOwnMetadata,
  encodeMetadata,
  encodeWithoutHistory,
  metadataVersion,
  rootInMetadata,
} from './metadata.js';
import { listTaggedFiles, placeTaggedFiles, tagsAt } from './tags.js';

/** A week of nightly runs stays below this. */
const MOST_SNAPSHOTS_IN_OLD_METADATA = 10;

export const icebergFormat = versionedFormat({
  name: 'iceberg',
  title: 'Iceberg',
  term: 'snapshot',
  fileIs: 'Iceberg metadata',
  partitionOf: ({ iceberg }) => splitMonth(iceberg!.month),
  dataFolder,
  stageFile,
  record: nextHistory,
  newest: ({ iceberg }) => Math.max(...Object.values(iceberg!.tables).map(({ snapshots }) => snapshots.at(-1)!.number)),
  needsCommit: ({ iceberg }) => isOutOfDate(iceberg!, Date.now()),
  write: writeMetadata,
  read: selectFromFiles,
  findDamage,
  findExpired,
  findUnknown,
  survey: surveyTable,
  isMetadata: (key, keys) =>
    key.endsWith('/metadata/version-hint.text') ||
    parseAvroCommit(key) >= 0 ||
    parseMetadataVersion(key) >= 0 ||
    isOfCatalog(key, keys),
  isOfLostCommit: (bytes, hasLostDataFiles) => hasLostDataFiles || decodeOwnMetadata(bytes) !== undefined,
});

async function stageFile({ stager, encode }: FileOutput, table: Table, rows: Batch): Promise<TableFile> {
  const { body, iceberg } = await encodeDataFile(encode, table, rows);
  return { ...(await stager.stage(dataFolder(table.name), rows.length, body)), iceberg };
}

/** The bytes of a data file, and what a manifest says of it. */
export async function encodeDataFile(
  encode: FileOutput['encode'],
  table: Table,
  rows: Batch,
): Promise<{ body: Buffer; iceberg: TableFile['iceberg'] }> {
  // With milliseconds or without ids, some readers give no rows or only nulls, and no error.
  const columns = table.columns.map((column) => ({
    ...column,
    fieldId: fieldIdOf(table, column.name),
    inMicros: true,
  }));
  const time = timeColumnOf(table);
  const firstMs = time && Number(rows.vector(time.name).get(0));
  const month = firstMs === undefined ? undefined : (yearOf(firstMs) - FIRST_YEAR) * 12 + monthOf(firstMs) - 1;
  const sameInAllRows = table.columns.filter(({ ofTime }) => ofTime === 'year' || ofTime === 'month');
  const bounds = [...statsColumns(table), ...sameInAllRows].map(({ name }) => {
    const values = rows.vector(name);
    return [name, String(values.get(0)), String(values.get(rows.length - 1))];
  });
  return { body: await encode(rows, columns), iceberg: { month, bounds: JSON.stringify(bounds) } };
}

/** The same steps publish a new commit, put back a file that was lost, and write all again for a lake that has moved. */
async function writeMetadata(lake: Store, commit: Commit, { name }: Table): Promise<string | undefined> {
  // Such a commit has lost the list of its files. The next one builds the tables again.
  if (commit.parts.length === 0) return undefined;
  const current = tableAt(commit, name, uriOf(lake.location));
  // The hint is read before the listing, so that one which a later run has just written is not taken for wrong.
  const hint = (await lake.get(hintKey(name)))?.toString();
  const sizes = new Map((await listAll(lake, metadataFolder(name))).map(({ key, size }) => [key, size]));
  const retained = retainedAvroKeys(current);
  for await (const at of eachSnapshot(lake, current)) {
    for await (const [key, bytes] of encodeSnapshot(at, sizes)) await lake.put(key, bytes);
    if (retained.every((key) => sizes.has(key))) break;
  }

  await placeTaggedFiles(lake, current);
  for (const at of tagsAt(current))
    for await (const [key, bytes] of encodeSnapshot(at, sizes)) await lake.put(key, bytes);
  const key = metadataKey(name, metadataVersion(commit, name));
  const isCreated = !sizes.has(key) && (await lake.create(key, encodeMetadata(current)));
  const root = isCreated ? current.root : rootInMetadata(await lake.get(key), commit, name);
  if (root === undefined) return key;
  if (root !== current.root) await lake.put(key, encodeMetadata(current));
  const newest = rightHint(commit, name, [...sizes.keys()]);
  if (hint !== newest) await lake.put(hintKey(name), Buffer.from(newest));
  if (isCreated) await shortenOldMetadata(lake, current);
  return undefined;
}

/**
 * Each metadata file lists all snapshots, so with a run every 15 minutes a week of them would take a gigabyte. An old
 * one cannot just be deleted, as a table that was registered by hand points to it. So it keeps only its own snapshot.
 */
async function shortenOldMetadata(lake: Store, { table, state }: TableAt): Promise<void> {
  // A reader may only just have found the one before the current one.
  const old = state.metadataFiles.at(-3);
  if (!old || state.snapshots.length <= MOST_SNAPSHOTS_IN_OLD_METADATA) return;
  const key = metadataKey(table.name, old.version);
  const metadata = decodeOwnMetadata(await getUnlessArchived(lake, key));
  if (metadata) await lake.put(key, encodeWithoutHistory(metadata));
}

const rightHint = (commit: Commit, table: string, keys: readonly string[]): string =>
  String(Math.max(metadataVersion(commit, table), highestVersionAmong(table, keys)));

/** The table at its current snapshot, and then at each older one, as far as the commits can still be read. */
async function* eachSnapshot(lake: Store, current: TableAt): AsyncIterable<TableAt> {
  yield current;
  const { commit, table, state, root } = current;
  const oldestVersion = commit.iceberg!.versions[0]!.number;
  for (const { number } of state.snapshots.slice(0, -1)) {
    // The oldest snapshot can be of a commit that has been cut down since. It was still current at the oldest version.
    const older = await new LakeLog(lake).readIfWhole(Math.max(number, oldestVersion)).catch((error: unknown) => {
      if (error instanceof DataError) return undefined;
      throw error;
    });
    if (older?.parts.length && older.iceberg?.tables[table.name]) yield tableAt(older, table.name, root);
  }
}

/** A copy of a lake is whole if its metadata is right for the place that it names. */
async function findDamage(lake: Store, commit: Commit, { name }: Table): Promise<string[]> {
  if (commit.parts.length === 0) return [];
  const currentKey = metadataKey(name, metadataVersion(commit, name));
  const root = rootInMetadata(await lake.get(currentKey), commit, name);
  const damaged = root === undefined ? [currentKey] : [];
  const keys = (await listAll(lake, metadataFolder(name))).map(({ key }) => key);
  if ((await lake.get(hintKey(name)))?.toString() !== rightHint(commit, name, keys)) damaged.push(hintKey(name));
  const checked = new Map<string, number>();
  const check = async (at: TableAt): Promise<void> => {
    for await (const [key, bytes] of encodeSnapshot(at, checked))
      if (!(await lake.get(key))?.equals(bytes)) damaged.push(key);
  };
  const current = tableAt(commit, name, root ?? uriOf(lake.location));
  for await (const at of eachSnapshot(lake, current)) await check(at);
  for (const at of tagsAt(current)) await check(at);
  for (const { path, checksum } of listTaggedFiles(current))
    if (checksumOf((await getUnlessArchived(lake, path)) ?? '') !== checksum) damaged.push(path);
  return damaged;
}

function findExpired(lake: Store, commit: Commit, keys: readonly string[]): string[] {
  const metadata = commit.schema.tables.flatMap(({ name }) => {
    const at = tableAt(commit, name, uriOf(lake.location));
    const own = keysInMetadata(name, keys);
    const avroKeys = own.filter((key) => parseAvroCommit(key) >= 0);
    // In a lake that has moved, the earlier metadata files point to where it was.
    const hasMoved = avroKeys.some((key) => !key.endsWith(avroEnding(at.root)));
    const oldestKept = at.state.metadataFiles.at(hasMoved ? -1 : 0)!.version;
    const retained = new Set([at, ...tagsAt(at)].flatMap(retainedAvroKeys));
    return [
      ...own.filter((key) => parseMetadataVersion(key) < oldestKept),
      ...avroKeys.filter((key) => parseAvroCommit(key) <= commit.number && !retained.has(key)),
    ];
  });
  return [...metadata, ...expiredDataFiles('iceberg', keys, commit, commit.iceberg!.versions)];
}

/** A writer without a catalogue takes the next `vN.metadata.json`, and one with a catalogue chooses another name. */
async function findUnknown(
  lake: Store,
  commit: Commit | undefined,
  table: string,
  keys: readonly string[],
): Promise<string[]> {
  const version = metadataVersion(commit, table);
  const metadata = keysInMetadata(table, keys).filter((key) => /\.metadata\.json(\.gz)?$/.test(key));
  const unknown = metadata.filter((key) => !(parseMetadataVersion(key) <= version) && !isOfCatalog(key, keys));
  // Another program's commit through a REST catalogue shows only in its manifests.
  if (keys.includes(catalogMarkerKey(table)))
    unknown.unshift(
      ...keysInMetadata(table, keys).filter((key) => key.endsWith('.avro') && !(parseAvroCommit(key) >= 0)),
    );
  const currentKey = metadataKey(table, version);
  if (version === 0 || !metadata.includes(currentKey)) return unknown;
  return rootInMetadata(await lake.get(currentKey), commit!, table) === undefined ? [currentKey, ...unknown] : unknown;
}

interface StoredEntry {
  status: number;
  data_file: { file_path: string; partition: Record<string, number> };
}

/** Where the metadata cannot tell which files count, it gives them all, which is too many rows and not too few. */
async function surveyTable(lake: Store, table: string): Promise<TableFile[]> {
  const objects = await listAll(lake, icebergFolder(table));
  const keys = objects.map(({ key }) => key);
  const metadata = decodeOwnMetadata(await lake.get(metadataKey(table, highestVersionAmong(table, keys))));
  const snapshot = metadata?.snapshots.at(-1);
  // The lake may have moved, so only the last part of an address counts.
  const read = async <T>(address: string): Promise<T[]> =>
    (await decodeAvro<T>(await lake.get(`${metadataFolder(table)}/${basename(address)}`))) ?? [];
  const months = new Map<string, number | undefined>();
  for (const manifest of snapshot ? await read<{ manifest_path: string }>(snapshot['manifest-list']) : []) {
    for (const { status, data_file: file } of await read<StoredEntry>(manifest.manifest_path))
      if (status !== STATUS.deleted) months.set(basename(file.file_path), Object.values(file.partition)[0]);
  }
  const isWhole = String(months.size) === snapshot?.summary['total-data-files'];
  if (!isWhole) months.clear();

  const own = objects.filter(({ key }) => commitOfFile(key));
  const live = own.filter(({ key }) => months.has(basename(key)));
  return (isWhole && live.length === months.size ? live : own).map((object) => {
    return { ...surveyedFile(object), iceberg: { month: months.get(basename(object.key)), bounds: '[]' } };
  });
}
