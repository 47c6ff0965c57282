import { DataError, JobError } from '../errors.js';
import { locate, type Store } from '../store/store.js';
import { CommitLog } from './commit-log.js';
import { type Commit, commitOfFile, stagedKey, type TableFile } from './commit.js';

/** One commit of all five tables, wherever publishing has got to. */
export interface Snapshot {
  lake: Store;
  commit: Commit;
  isPublished: boolean;
}

export async function latestSnapshot(lake: Store): Promise<Snapshot> {
  const latest = await new CommitLog<Commit>(lake).latest();
  if (!latest)
    throw new DataError(`${lake.location} holds no lake yet. Give --lake the --output of a run that has succeeded.`);
  return { lake, ...latest };
}

/** Starts `read` again whenever it fails while a newer commit has come, which may have removed its files. */
export async function withSnapshot<T>(lake: Store, read: (snapshot: Snapshot) => Promise<T>): Promise<T> {
  for (;;) {
    const snapshot = await latestSnapshot(lake);
    try {
      return await read(snapshot);
    } catch (error) {
      if (!(await new CommitLog<Commit>(lake).has(snapshot.commit.number + 1))) throw error;
    }
  }
}

export async function readTableFile({ lake, commit, isPublished }: Snapshot, { path }: TableFile): Promise<Buffer> {
  // A file only ever moves from staging to its table, so looking in that order cannot miss it.
  const mayBeStaged = !isPublished && commitOfFile(path) === commit.number;
  const bytes = (mayBeStaged ? await lake.get(stagedKey(commit, path)) : undefined) ?? (await lake.get(path));
  if (!bytes) throw new JobError(`${locate(lake, path)} is missing. The next sparkify-etl run makes it again.`);
  return bytes;
}
