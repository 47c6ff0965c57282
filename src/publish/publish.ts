// This folder turns commits into tables that others can read: Parquet files, the metadata of each table format, and the
// entries in catalogues. This file has the steps that publish one commit.
//
// What always holds:
// 1. Commit N is published before commit N + 1 is created, by the run that made it or by the next one.
// 2. Publishing can be repeated, and ends by looking for a newer commit, so a late publisher does no lasting harm. It
//    overwrites a table file only by moving a staged one, which is gone by the time of the next commit.
// 3. A snapshot is one whole commit, however far publishing has got.
import pMap from 'p-map';
import { groupBy } from '../collections.js';
import { checksumOf } from '../identity.js';
import type { Commit, TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { filesMadeFor, stagedKey, type Staging } from '../ledger/commits/staging.js';
import type { Store } from '../store/store.js';
import { type Catalog, splitRemovals, updateCatalogThenDelete } from './catalog/catalog.js';
import { formatsOf } from './formats.js';
import { expireCommits } from './log.js';
import { hasFilesOfLaterCommit } from './plain.js';

/** A table file is read whole. */
const READ_AT_ONCE = 8;

/** Puts a commit's new files in their tables. Resolves to the paths that were neither staged nor in place. */
export type Placer = (files: TableFile[]) => Promise<string[]>;

export interface Published {
  /** The newest commit. */
  commit: Commit;
  /** Its files that could not be put in place. */
  lost: string[];
}

interface PublishOptions {
  catalog: Catalog;
  overwrite?: boolean;
}

/** Makes the tables' folders hold a commit. It can be repeated. */
export async function publish(
  lake: Store,
  first: Commit,
  place: Placer,
  { catalog, overwrite = false }: PublishOptions,
): Promise<Published> {
  let lost: string[] = [];
  const newest = await new LakeLog(lake).publish(first, async (commit) => {
    const added = filesMadeFor(commit, commit.parts);
    // A run that finds a later commit has lost its lock and been told to stop. But it may just have pointed readers back
    // to its own commit, so nothing may interrupt it until it has reached the newest.
    lost = commit === first ? await place(added) : await placeFiles(lake, commit, added);
    const { atOnce } = splitRemovals(commit);
    await lake.remove(atOnce);
    await lake.flushNames([...added.map(({ path }) => path), ...atOnce]);
    for (const format of formatsOf(commit)) await format.publish(lake, commit, overwrite);
    await updateCatalogThenDelete(lake, commit, catalog);
    await expireCommits(lake, commit);
  });
  return { commit: newest, lost };
}

/** Finishes publishing what an earlier run committed. Resolves to the newest commit. */
export async function publishLatest(
  lake: Store,
  options: PublishOptions,
  signal: AbortSignal,
): Promise<Commit | undefined> {
  const latest = await new LakeLog(lake).latest();
  if (!latest || latest.isPublished) return latest?.commit;
  // In a backup that was restored it only seems unpublished, and its files would overwrite those of later commits.
  if (await hasFilesOfLaterCommit(lake, latest.commit)) return latest.commit;
  // A file that cannot be put in place is not intact, and so is made again.
  const place: Placer = (files) => placeFiles(lake, latest.commit, files, signal);
  return (await publish(lake, latest.commit, place, options)).commit;
}

export async function placeFiles(
  lake: Store,
  staging: Staging,
  files: readonly TableFile[],
  signal?: AbortSignal,
): Promise<string[]> {
  const whole = files.filter(({ packedAt }) => packedAt === undefined);
  const packed = files.filter(({ packedAt }) => packedAt !== undefined);
  const moves = whole.map((file) => ({ from: stagedKey(staging, file), to: file.path, overwrites: !!file.madeAs }));
  const unmoved = new Set((await lake.move(moves, signal)).map(({ to }) => to));
  const unstaged = whole.filter(({ path }) => unmoved.has(path));
  const lost = await findLost(lake, staging, unstaged);
  for (const [key, members] of groupBy(packed, (file) => stagedKey(staging, file))) {
    lost.push(...(await unpack(lake, key, members, signal)));
  }
  return lost;
}

/**
 * Of files that are no longer staged, those that an earlier attempt has not put in place either. What has their names
 * is removed, since the next run would take it for them if it had their size.
 */
async function findLost(lake: Store, { number }: Staging, files: readonly TableFile[]): Promise<string[]> {
  const isInPlace = async ({ path, checksum }: TableFile): Promise<boolean> =>
    checksumOf((await lake.get(path)) ?? '') === checksum;
  const verdicts = await pMap(files, isInPlace, { concurrency: Math.min(lake.concurrency, READ_AT_ONCE) });
  const lost = files.filter((_, index) => !verdicts[index]).map(({ path }) => path);
  // A later commit may have replaced them.
  if (lost.length > 0 && !(await new LakeLog(lake).has(number + 1))) await lake.remove(lost);
  return lost;
}

async function unpack(lake: Store, packKey: string, files: TableFile[], signal?: AbortSignal): Promise<string[]> {
  const start = Math.min(...files.map((file) => file.packedAt!));
  const end = Math.max(...files.map((file) => file.packedAt! + file.bytes));
  const pack = await lake.get(packKey, { start, end });
  const lost: string[] = [];
  const write = async ({ path, packedAt, bytes, checksum }: TableFile): Promise<void> => {
    const body = pack?.subarray(packedAt! - start, packedAt! - start + bytes);
    // If the name is taken, it has this file or one that a later commit has put in its place.
    if (body && checksumOf(body) === checksum) await lake.create(path, body);
    else if (!(await lake.stat(path))) lost.push(path);
  };
  await pMap(files, write, { concurrency: lake.concurrency, signal });
  return lost;
}
