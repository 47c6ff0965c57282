// The folder of a format that has old versions holds data files, and metadata that says which of them count. What is
// here compares such a folder with the lake's commits, whatever the metadata looks like.
import type { Commit } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { commitOfFile } from '../ledger/commits/staging.js';
import { listAll, locate, type Store, type StoredObject } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { FoundFiles, InspectionRequest } from './format.js';
import type { Version } from './versions.js';

export interface VersionedFolder {
  /** That of the format, of its folder, and of its key in a commit. */
  name: 'delta' | 'iceberg';
  /** Whether a key is of a kind that the job writes. */
  isOwn: (key: string) => boolean;
  /** The metadata that follows from none of the lake's commits, with the most telling file last. */
  unknownAmong(lake: Store, request: InspectionRequest, keys: readonly string[]): Promise<string[]>;
  /** Whether such a file is the job's, of a commit that the lake has lost. */
  isOfLostCommit(bytes: Buffer, hasLostDataFiles: boolean): boolean;
  describeForeign: (place: string) => string;
}

const keysOf = (objects: readonly StoredObject[]): string[] => objects.map(({ key }) => key);

/** In the order of their keys. The data files of a table that was dropped are among them, until they expire. */
async function listTables(lake: Store, folder: VersionedFolder, { tables }: Schema): Promise<StoredObject[]> {
  const isInTable = ({ key }: StoredObject): boolean =>
    !key.endsWith('/') && tables.some(({ name }) => key.startsWith(`${folder.name}/${name}/`));
  const objects = await listAll(lake, folder.name);
  return objects.filter((object) => isInTable(object) || commitOfFile(object.key) !== undefined);
}

/** A lake that does not use the format costs no request. */
export async function inspectFolder(
  lake: Store,
  folder: VersionedFolder,
  request: InspectionRequest,
): Promise<FoundFiles> {
  const { commit, named, schema, isInUse } = request;
  const objects = isInUse ? await listTables(lake, folder, schema) : [];
  const keys = keysOf(objects);
  const found: FoundFiles = {
    intact: keysOf(objects.filter(({ key, size }) => named.get(key)?.bytes === size)),
    untracked: [],
    remainsIfDropped: keys.filter(folder.isOwn),
  };
  const unknown = (await folder.unknownAmong(lake, request, keys)).at(-1);
  // A commit without parts has lost the list of them.
  const lastKnown = commit?.[folder.name] && commit.parts.length > 0 ? commit.number : 0;
  const later = keys.filter((key) => (commitOfFile(key) ?? 0) > lastKnown);
  if (unknown === undefined && (lastKnown > 0 || later.length === 0)) return found;

  found.needsResync = true;
  found.untracked = [...later, ...keys.filter((key) => !folder.isOwn(key))];
  const isOurs =
    unknown === undefined || folder.isOfLostCommit((await lake.get(unknown)) ?? Buffer.alloc(0), later.length > 0);
  if (isOurs) found.ahead = later[0] ?? unknown;
  else found.foreign = folder.describeForeign(locate(lake, unknown));
  return found;
}

/**
 * Finds what has expired once a commit is published. A run that was paused can publish its commit after a later one
 * has deleted the format's tables, and then has to remove them again.
 */
export async function findExpiredInFolder(
  lake: Store,
  folder: VersionedFolder,
  commit: Commit,
  expiredAmong: (keys: readonly string[]) => string[],
): Promise<string[]> {
  const keys = keysOf(await listTables(lake, folder, commit.schema));
  const log = new LakeLog(lake);
  const isDroppedSince = (await log.has(commit.number + 1)) && !(await log.latest())!.commit[folder.name];
  return isDroppedSince ? keys.filter(folder.isOwn) : expiredAmong(keys);
}

/**
 * The data files that none of some versions has. A later commit names only this one's files or newer ones, so a run
 * that has lost its lock can still remove them.
 *
 * @param files Those of the last of the versions.
 */
export function expiredDataFiles(
  keys: readonly string[],
  versions: readonly Version[],
  files: readonly { path: string }[],
): string[] {
  const retained = new Set([...files.map(({ path }) => path), ...versions.slice(1).flatMap(({ removed }) => removed)]);
  const { number } = versions.at(-1)!;
  return keys.filter((key) => (commitOfFile(key) ?? Infinity) <= number && !retained.has(key));
}
