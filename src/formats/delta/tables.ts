// Keeps the Delta folder in step with the lake's commits.
import { CommitLog } from '../../commits/commit-log.js';
import { type Commit, commitOfFile, filesOf, schemaOfCommit, type TableFile } from '../../commits/commit.js';
import { listAll, locate, type Store, type StoredObject } from '../../store/store.js';
import type { Schema } from '../../tables/schema.js';
import type { FoundFiles, InspectionRequest } from '../format.js';
import { expiredLogFiles, retainedFiles } from './expiry.js';
import { foreignLogFiles } from './foreign-writers.js';
import { DELTA_FOLDER, deltaFolder, isInLog } from './layout.js';
import { ForeignWriterError, mendLogs } from './log.js';
import type { DeltaFile, DeltaTables } from './versions.js';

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
  const log = new CommitLog<Commit>(lake);
  return (await log.has(number + 1)) && !(await log.latest())!.commit.delta;
}

/** Mends the logs and removes what has expired. A lake that does not use the format costs no request. */
export async function inspectDelta(lake: Store, request: InspectionRequest): Promise<FoundFiles> {
  const { commit, named, isInUse } = request;
  const objects = isInUse ? await handleForeignWrites(lake, request) : [];
  const tables = commit && deltaTablesOf(commit);
  if (tables) {
    await mendLogs(lake, tables, keysOf(objects));
    await removeExpired(lake, commit.number, tables, keysOf(objects));
  }
  const intact = keysOf(objects.filter(({ key, size }) => named.get(key)?.bytes === size));
  return { intact, untracked: [], remainsIfDropped: keysOf(objects) };
}

/** Refuses a foreign writer's log entries, or with `overwrite` removes all that it wrote. Resolves to the job's files. */
export async function handleForeignWrites(
  lake: Store,
  { commit, schema, overwrite }: Pick<InspectionRequest, 'commit' | 'schema' | 'overwrite'>,
): Promise<StoredObject[]> {
  const objects = await listTables(lake, schema);
  const foreign = await foreignLogFiles(lake, schema, commit && deltaTablesOf(commit), keysOf(objects));
  if (foreign.length > 0) {
    const next = (commit?.number ?? 0) + 1;
    await new CommitLog<Commit>(lake).assertNotOvertaken(next);
    const entry = foreign.find((key) => key.endsWith('.json')) ?? foreign[0]!;
    if (!overwrite) throw new ForeignWriterError(locate(lake, entry));
  }
  if (overwrite) await lake.remove([...foreign, ...keysOf(objects).filter((key) => !isOwn(key))]);
  const removed = new Set(foreign);
  return objects.filter(({ key }) => isOwn(key) && !removed.has(key));
}

/** A later commit names only this one's files or newer ones, so this is safe for a run that has lost its lock. */
async function removeExpired(lake: Store, number: number, tables: DeltaTables, keys: string[]): Promise<void> {
  const nowMs = Date.now();
  const retained = retainedFiles(tables, nowMs);
  const expired = keys.filter((key) => (commitOfFile(key) ?? Infinity) <= number && !retained.has(key));
  await lake.remove([...expiredLogFiles(tables, keys, nowMs), ...expired]);
}
