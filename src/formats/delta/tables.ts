// Keeps the Delta folder in step with the lake's commits.
import { type Commit, commitOfFile, filesOf, schemaOfCommit, type TableFile } from '../../commits/commit.js';
import { LakeLog } from '../../commits/lake-log.js';
import { listAll, locate, type Store, type StoredObject } from '../../store/store.js';
import type { Schema } from '../../tables/schema.js';
import type { FoundFiles, InspectionRequest } from '../format.js';
import { decodeEntry } from './actions.js';
import { expiredLogFiles, retainedFiles } from './expiry.js';
import { foreignLogFiles } from './foreign-writers.js';
import { DELTA_FOLDER, deltaFolder, isInLog, newestVersionAmong } from './layout.js';
import { describeForeignEntry, mendLogs } from './log.js';
import type { DeltaFile, DeltaTables } from './versions.js';

declare module '../format.js' {
  interface FoundFiles {
    /** The highest version in any Delta log, if some log has entries that follow from none of the lake's commits. */
    resyncAfter?: number;
  }
}

const keysOf = (objects: readonly StoredObject[]): string[] => objects.map(({ key }) => key);

const isOwn = (key: string): boolean => isInLog(key) || commitOfFile(key) !== undefined;

export const deltaFilesOf = ({ parts }: Commit): DeltaFile[] =>
  filesOf(parts).filter((file): file is TableFile & DeltaFile => file.delta !== undefined);

export const deltaTablesOf = (commit: Commit): DeltaTables | undefined =>
  commit.delta && { schema: schemaOfCommit(commit), history: commit.delta, files: deltaFilesOf(commit) };

/**
 * In the order of their keys, so each log comes before its files and its oldest entry first. The data files of a table
 * that was dropped are among them, until they expire.
 */
async function listTables(lake: Store, { tables }: Schema): Promise<StoredObject[]> {
  const isInTable = ({ key }: StoredObject): boolean =>
    !key.endsWith('/') && tables.some(({ name }) => key.startsWith(`${deltaFolder(name)}/`));
  const objects = await listAll(lake, DELTA_FOLDER);
  return objects.filter((object) => isInTable(object) || commitOfFile(object.key) !== undefined);
}

/** For a commit whose entries are in the logs. */
export async function expireVersions(lake: Store, commit: Commit): Promise<void> {
  const tables = deltaTablesOf(commit)!;
  const keys = keysOf(await listTables(lake, tables.schema));
  if (await isDroppedSince(lake, commit)) await lake.remove(keys.filter(isOwn));
  else await removeExpired(lake, commit.number, tables, keys);
}

/** A run that was paused can write its entries after a later commit has deleted the tables. */
async function isDroppedSince(lake: Store, { number }: Commit): Promise<boolean> {
  const log = new LakeLog(lake);
  return (await log.has(number + 1)) && !(await log.latest())!.commit.delta;
}

/** A lake that does not use the format costs no request. */
export async function inspectDelta(lake: Store, request: InspectionRequest): Promise<FoundFiles> {
  const { commit, named, schema, isInUse } = request;
  const objects = isInUse ? await listTables(lake, schema) : [];
  const keys = keysOf(objects);
  const found: FoundFiles = {
    intact: keysOf(objects.filter(({ key, size }) => named.get(key)?.bytes === size)),
    untracked: [],
    remainsIfDropped: keys.filter(isOwn),
  };
  const unknown = await foreignLogFiles(lake, schema, commit && deltaTablesOf(commit), keys);
  // A commit without parts has lost the list of them.
  const lastKnown = commit?.delta && commit.parts.length > 0 ? commit.number : 0;
  const later = keys.filter((key) => (commitOfFile(key) ?? 0) > lastKnown);
  if (unknown.length === 0 && (lastKnown > 0 || later.length === 0)) return found;

  found.resyncAfter = newestVersionAmong(keys);
  found.untracked = [...later, ...keys.filter((key) => !isOwn(key))];
  const entry = unknown.findLast((key) => key.endsWith('.json')) ?? unknown[0];
  const bytes = entry === undefined ? undefined : await lake.get(entry);
  const isOurs = entry === undefined || bytes?.includes('"sparkifyCommit"');
  // A commit need not add a file, so a whole entry of the job's is sign enough.
  if (isOurs && (later.length > 0 || decodeEntry(bytes!))) found.ahead = later[0] ?? entry;
  else found.foreign = describeForeignEntry(locate(lake, entry!));
  return found;
}

export async function tidyDelta(lake: Store, commit: Commit, found: FoundFiles): Promise<void> {
  if (found.resyncAfter !== undefined) return;
  const tables = deltaTablesOf(commit)!;
  await mendLogs(lake, tables, found.remainsIfDropped);
  await removeExpired(lake, commit.number, tables, found.remainsIfDropped);
}

/** A later commit names only this one's files or newer ones, so this is safe for a run that has lost its lock. */
async function removeExpired(lake: Store, number: number, tables: DeltaTables, keys: string[]): Promise<void> {
  const nowMs = Date.now();
  const retained = retainedFiles(tables, nowMs);
  const expired = keys.filter((key) => (commitOfFile(key) ?? Infinity) <= number && !retained.has(key));
  await lake.remove([...expiredLogFiles(tables, keys, nowMs), ...expired]);
}
