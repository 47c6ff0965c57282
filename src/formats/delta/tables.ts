// Keeps the Delta folder in step with the lake's commits.
import { expiredLogFiles, retainedFiles } from './expiry.js';
import { deltaFolder, DELTA_FOLDER, isInLog } from './layout.js';
import { appendToLogs, mendLogs, ForeignWriterError } from './log.js';
import { foreignLogFiles } from './foreign-writers.js';
import type { DeltaTables } from './versions.js';
import { listAll, locate, type Store, type StoredObject } from '../../store/store.js';
import { TABLE_NAMES } from '../../tables/schema.js';
import { CommitLog } from '../../commits/commit-log.js';
import { type Commit, commitOfFile, deltaTablesOf } from '../../commits/commit.js';

const keysOf = (objects: readonly StoredObject[]): string[] => objects.map(({ key }) => key);

const isOwn = (key: string): boolean => isInLog(key) || commitOfFile(key) !== undefined;

/** In the order of their keys, so each log comes before its files and its oldest entry first. */
async function listTables(lake: Store): Promise<StoredObject[]> {
  const isInTable = ({ key }: StoredObject): boolean =>
    !key.endsWith('/') && TABLE_NAMES.some((table) => key.startsWith(`${deltaFolder(table)}/`));
  return (await listAll(lake, DELTA_FOLDER)).filter(isInTable);
}

/** For a commit with Delta tables, whose files are in place. It can be repeated. */
export async function publishDelta(lake: Store, commit: Commit): Promise<void> {
  const tables = deltaTablesOf(commit)!;
  await appendToLogs(lake, tables);
  const keys = keysOf(await listTables(lake));
  if (await isDroppedSince(lake, commit)) await lake.remove(keys.filter(isOwn));
  else await removeExpired(lake, commit.number, tables, keys);
}

/** A run that was paused can write its entries after a later commit has deleted the tables. */
async function isDroppedSince(lake: Store, { number }: Commit): Promise<boolean> {
  const log = new CommitLog<Commit>(lake);
  return (await log.has(number + 1)) && !(await log.latest())!.commit.delta;
}

/** Mends the logs of a published commit and removes what has expired. Resolves to the job's files that were found. */
export async function inspectDelta(
  lake: Store,
  commit: Commit | undefined,
  { overwrite }: { overwrite: boolean },
): Promise<StoredObject[]> {
  const objects = await handleForeignWrites(lake, commit, { overwrite });
  const tables = commit && deltaTablesOf(commit);
  if (tables) {
    await mendLogs(lake, tables, keysOf(objects));
    await removeExpired(lake, commit.number, tables, keysOf(objects));
  }
  return objects;
}

/** Refuses another writer's log entries, or with `overwrite` removes all that it wrote. Resolves to the job's files. */
export async function handleForeignWrites(
  lake: Store,
  commit: Commit | undefined,
  { overwrite }: { overwrite: boolean },
): Promise<StoredObject[]> {
  const objects = await listTables(lake);
  const outside = await foreignLogFiles(lake, commit?.delta, keysOf(objects));
  if (outside.length > 0) {
    const next = (commit?.number ?? 0) + 1;
    await new CommitLog<Commit>(lake).assertNotOvertaken(next);
    if (!overwrite)
      throw new ForeignWriterError(locate(lake, outside.find((key) => key.endsWith('.json')) ?? outside[0]!));
  }
  if (overwrite) await lake.remove([...outside, ...keysOf(objects).filter((key) => !isOwn(key))]);
  const removed = new Set(outside);
  return objects.filter(({ key }) => isOwn(key) && !removed.has(key));
}

/** A later commit names only this one's files or newer ones, so this is safe for a run that has lost its lock. */
async function removeExpired(lake: Store, number: number, tables: DeltaTables, keys: string[]): Promise<void> {
  const nowMs = Date.now();
  const retained = retainedFiles(tables, nowMs);
  const expired = keys.filter((key) => (commitOfFile(key) ?? Infinity) <= number && !retained.has(key));
  await lake.remove([...expiredLogFiles(tables, keys, nowMs), ...expired]);
}
