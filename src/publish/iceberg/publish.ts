// Writes the metadata that a commit calls for and the lake lacks. The same steps publish a new commit, put back a file
// that was lost, and write everything again for a lake that has moved.
import pMap from 'p-map';
import { DataError } from '../../errors.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { LakeLog } from '../../ledger/commits/log.js';
import { listAll, locate, type Store } from '../../store/store.js';
import { expiredDataFiles } from '../versioned-folder.js';
import { icebergFilesOf, type IcebergTable } from './history.js';
import {
  avroKey,
  commitOfAvro,
  highestVersionOf,
  hintKey,
  isOfAnotherPlace,
  metadataFolder,
  metadataKey,
  metadataKeysOf,
  metadataVersionOf,
  rootOf,
} from './layout.js';
import {
  deletionsNameOf,
  encodeManifest,
  encodeManifestList,
  listKeyOf,
  listNameOf,
  manifestsAt,
  tableAt,
  type TableAt,
} from './manifests.js';
import { currentMetadataVersion, encodeMetadata, rootInMetadata } from './metadata.js';

export const describeForeignMetadata = (place: string): string =>
  `${place} is Iceberg metadata that this job did not write, and only this job may write to its Iceberg tables. ` +
  'Stop the other writer. Then run with --overwrite to take its changes back, or choose another --output. ' +
  'If there is no other writer, the file is damaged, which verify --repair mends.';

export async function writeMetadata(lake: Store, commit: Commit, overwrite: boolean): Promise<void> {
  // Such a commit has lost the list of its files. The next one builds the tables again.
  if (commit.parts.length === 0) return;
  const write = (name: string): Promise<void> => writeTable(lake, commit, name, overwrite);
  await pMap(Object.keys(commit.iceberg!.tables), write, { concurrency: lake.concurrency });
}

async function writeTable(lake: Store, commit: Commit, name: string, overwrite: boolean): Promise<void> {
  const current = tableAt(commit, name, rootOf(lake));
  // The hint is read before the listing, so that one which a later run has just written is not taken for wrong.
  const hint = (await lake.get(hintKey(name)))?.toString();
  const sizes = new Map((await listAll(lake, metadataFolder(name))).map(({ key, size }) => [key, size]));

  await writeSnapshot(lake, current, sizes);
  const lacksOlderFiles = retainedAvroKeys(name, current.state, current.root).some((key) => !sizes.has(key));
  if (lacksOlderFiles)
    for await (const older of olderSnapshots(lake, commit, current)) await writeSnapshot(lake, older, sizes);

  const version = currentMetadataVersion(current.state);
  const key = metadataKey(name, version);
  const isCreated = !sizes.has(key) && (await lake.create(key, encodeMetadata(current)));
  const root = isCreated ? current.root : rootInMetadata(await lake.get(key), name, current.state);
  if (root === undefined) {
    if (overwrite) return;
    throw new DataError(describeForeignMetadata(locate(lake, key)));
  }
  if (root !== current.root) await lake.put(key, encodeMetadata(current));

  const newest = String(Math.max(version, highestVersionOf(name, [...sizes.keys()])));
  if (hint !== newest) await lake.put(hintKey(name), Buffer.from(newest));
}

/** @param sizes Of the files that are there. It gains those that are written. */
async function writeSnapshot(lake: Store, at: TableAt, sizes: Map<string, number>): Promise<void> {
  const writeIfMissing = async (key: string, encode: () => Promise<Buffer>): Promise<void> => {
    if (sizes.has(key)) return;
    const bytes = await encode();
    await lake.put(key, bytes);
    sizes.set(key, bytes.length);
  };
  const manifests = manifestsAt(at);
  for (const manifest of manifests) await writeIfMissing(manifest.key, () => encodeManifest(at, manifest));
  await writeIfMissing(listKeyOf(at), () => encodeManifestList(at, manifests, sizes));
}

/** The table at each of its snapshots but the current one, as far as the commits can still be read. */
export async function* olderSnapshots(
  lake: Store,
  commit: Commit,
  { table, state, root }: TableAt,
): AsyncIterable<TableAt> {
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

/** The manifests and manifest lists of all a table's snapshots. */
function retainedAvroKeys(table: string, { snapshots, manifests }: IcebergTable, root: string): string[] {
  const names = [
    ...manifests.map(({ name }) => name),
    ...snapshots.slice(1).flatMap(({ replaced }) => replaced),
    ...snapshots.filter(({ deleted }) => deleted.files > 0).map(deletionsNameOf),
    ...snapshots.map(listNameOf),
  ];
  return names.map((name) => avroKey(table, name, root));
}

/** What no snapshot of a commit needs, each file before those that it names. @param keys All in the Iceberg folder. */
export function expiredIcebergFiles(lake: Store, commit: Commit, keys: readonly string[]): string[] {
  const { tables, versions } = commit.iceberg!;
  const root = rootOf(lake);
  const metadata = Object.entries(tables).flatMap(([name, state]) => {
    const own = metadataKeysOf(name, keys);
    const retained = new Set(retainedAvroKeys(name, state, root));
    // In a lake that has moved, the earlier metadata files point to where it was.
    const hasMoved = own.some((key) => isOfAnotherPlace(key, root));
    const oldestKept = hasMoved ? currentMetadataVersion(state) : state.metadataFiles[0]!.version;
    return [
      ...own.filter((key) => (metadataVersionOf(key) ?? Infinity) < oldestKept),
      ...own.filter((key) => (commitOfAvro(key) ?? Infinity) <= commit.number && !retained.has(key)),
    ];
  });
  return [...metadata, ...expiredDataFiles(keys, versions, icebergFilesOf(commit))];
}
