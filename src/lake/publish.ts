// This folder holds what is done to a lake as a whole, whatever its formats: staging table files, publishing a commit,
// inspecting the result, reading a snapshot, and the lock, the reports and the list of erased users.
//
// What always holds:
// 1. Commit N is published before commit N + 1 is created, by the run that made it or by the next one.
// 2. Publishing can be repeated, and ends by looking for a newer commit, so a late publisher does no lasting harm.
// 3. A snapshot is one whole commit, however far publishing has got.
import pMap from 'p-map';
import { groupBy } from '../collections/groups.js';
import { type Commit, commitOfFile, filesOf, stagedKey, type Staging, type TableFile } from '../commits/commit.js';
import { LakeLog } from '../commits/lake-log.js';
import { formatsOf } from '../formats/formats.js';
import { checksumOf } from '../identity/digests.js';
import type { Store } from '../store/store.js';
import { type Catalog, splitRemovals, updateCatalogThenDelete } from './catalog.js';
import { expireCommits } from './expire-commits.js';

/** Puts a commit's new files in their tables. Resolves to the paths that were neither staged nor in place. */
export type Placer = (files: TableFile[]) => Promise<string[]>;

export interface Published {
  /** The newest commit. */
  commit: Commit;
  /** Its files that could not be put in place. */
  lost: string[];
}

export interface PublishOptions {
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
    const added = filesOf(commit.parts).filter(({ path }) => commitOfFile(path) === commit.number);
    // A run that finds a later commit has lost its lock and been told to stop. But it may just have pointed readers back
    // to its own commit, so nothing may interrupt it until it has reached the newest.
    lost = commit === first ? await place(added) : await placeFiles(lake, commit, added);
    await lake.remove(splitRemovals(commit, catalog).atOnce);
    for (const format of formatsOf(commit)) await format.publish(lake, commit, { overwrite });
    await updateCatalogThenDelete(lake, commit, catalog);
    await expireCommits(lake, commit);
  });
  return { commit: newest, lost };
}

export async function placeFiles(
  lake: Store,
  staging: Staging,
  files: readonly TableFile[],
  signal?: AbortSignal,
): Promise<string[]> {
  const whole = files.filter(({ packedAt }) => packedAt === undefined);
  const packed = files.filter(({ packedAt }) => packedAt !== undefined);
  const moves = whole.map((file) => ({ from: stagedKey(staging, file), to: file.path }));
  const lost = (await lake.move(moves, signal)).map(({ to }) => to);
  for (const [key, members] of groupBy(packed, (file) => stagedKey(staging, file))) {
    lost.push(...(await unpack(lake, key, members, signal)));
  }
  return lost;
}

async function unpack(lake: Store, packKey: string, files: TableFile[], signal?: AbortSignal): Promise<string[]> {
  const start = Math.min(...files.map((file) => file.packedAt!));
  const end = Math.max(...files.map((file) => file.packedAt! + file.bytes));
  const pack = await lake.get(packKey, { start, end });
  const lost: string[] = [];
  const write = async ({ path, packedAt, bytes, checksum }: TableFile): Promise<void> => {
    const body = pack?.subarray(packedAt! - start, packedAt! - start + bytes);
    if (body && checksumOf(body) === checksum) await lake.put(path, body);
    else if (!(await lake.stat(path))) lost.push(path);
  };
  await pMap(files, write, { concurrency: lake.concurrency, signal });
  return lost;
}
