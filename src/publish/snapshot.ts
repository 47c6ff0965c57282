// Reads one whole commit of all the tables, however far publishing has got.
import { JobError, UsageError } from '../errors.js';
import { checksumOf } from '../identity.js';
import { type Commit, keyOfFile, type TableFile } from '../ledger/commits/commit.js';
import { LakeLog, noLakeAt } from '../ledger/commits/log.js';
import { DamagedFileError } from '../ledger/commits/own-files.js';
import { isMadeFor, stagedKey, type Staging } from '../ledger/commits/staging.js';
import { findTag, noSuchTag, tagAsCommit } from '../ledger/commits/tags.js';
import { locate, type Store } from '../store/store.js';
import { countOf } from '../text.js';
import { formatsOf, oldestReadableIn } from './formats.js';

export interface Snapshot {
  lake: Store;
  commit: Commit;
  isPublished: boolean;
}

/** A commit's number, a time at which the commit was the newest, or a tag. */
export type Moment = { commit: number } | { ms: number } | { tag: string };

export async function latestSnapshot(lake: Store): Promise<Snapshot> {
  const latest = await new LakeLog(lake).latest();
  if (!latest) throw noLakeAt(lake);
  return { lake, ...latest };
}

/** Reads the commit `at` a moment, or the newest. It starts again if a newer one has come, which may have removed files. */
export async function withSnapshot<T>(
  lake: Store,
  at: Moment | undefined,
  read: (snapshot: Snapshot) => Promise<T>,
): Promise<T> {
  for (;;) {
    const latest = await latestSnapshot(lake);
    try {
      return await read(at ? await goBack(latest, at) : latest);
    } catch (error) {
      if (!(await new LakeLog(lake).has(latest.commit.number + 1))) throw error;
    }
  }
}

/** @throws A UsageError if that commit's tables are gone. */
export async function goBack(latest: Snapshot, at: Moment): Promise<Snapshot> {
  const { lake, commit } = latest;
  if ('tag' in at) {
    const tag = findTag(commit, at.tag);
    if (!tag) throw noSuchTag(lake, commit, at.tag);
    return { ...latest, commit: tagAsCommit(commit, tag) };
  }
  const tagged = commit.tags?.find((tag) => 'commit' in at && tag.commit.number === at.commit);
  if (tagged) return { ...latest, commit: tagAsCommit(commit, tagged) };
  if ('commit' in at && at.commit > commit.number)
    throw new UsageError(`There is no commit ${at.commit} in ${lake.location}: the newest is ${commit.number}.`);
  if ('commit' in at ? at.commit === commit.number : at.ms >= Date.parse(commit.createdAt)) return latest;
  const [format] = formatsOf(commit)
    .filter(({ oldVersions }) => oldVersions)
    .sort((a, b) => oldestReadableIn(a, commit) - oldestReadableIn(b, commit));
  if (!format) {
    throw new UsageError(
      `That is too old: ${lake.location} has only commit ${commit.number}, of ${commit.createdAt}. ` +
        'To keep old versions from now on, tag them, or add delta or iceberg to --formats.',
    );
  }
  const { versions, origin, retainDays } = format.oldVersions!.readable(commit);
  const found = versions.findLast(({ number, createdAt }) =>
    'commit' in at ? number === at.commit : Date.parse(createdAt) <= at.ms,
  );
  if (!found) {
    const asked = 'commit' in at ? `Commit ${at.commit}` : new Date(at.ms).toISOString();
    throw new UsageError(
      `${asked} is too old. The oldest that can be read is commit ${versions[0]!.number}, of ${versions[0]!.createdAt}. ` +
        `${format.title} versions began at commit ${origin.number}, and are kept for ${countOf(retainDays, 'day')} (${format.name}.retainDays), or until a user is erased or a field omitted.`,
    );
  }
  const old = await new LakeLog(lake).read(found.number);
  // The files that it had in its other formats may be gone.
  return {
    lake,
    commit: { ...old, tags: commit.tags, settings: { ...old.settings, formats: format.name } },
    isPublished: true,
  };
}

/** As much of a snapshot as it takes to find a file. */
type TableFileSource = Omit<Snapshot, 'commit'> & { commit: Staging };

export async function readTableFile(snapshot: TableFileSource, file: TableFile): Promise<Buffer> {
  const bytes = await fetchTableFile(snapshot, file);
  const advice = 'The next run makes it again, and so does verify --repair.';
  if (!bytes && !file.storedAt) throw new JobError(`${locate(snapshot.lake, file.path)} is missing. ${advice}`);
  if (!bytes || checksumOf(bytes) !== file.checksum) throw new DamagedFileError(snapshot.lake, keyOfFile(file));
  return bytes;
}

export async function fetchTableFile(snapshot: TableFileSource, file: TableFile): Promise<Buffer | undefined> {
  const { lake, commit, isPublished } = snapshot;
  const { path, packedAt, storedAt } = file;
  if (storedAt) return lake.get(storedAt);
  // A file only ever goes from staging to its table, so looking in that order cannot miss it.
  const mayBeStaged = !isPublished && isMadeFor(commit, file);
  const inPack = packedAt === undefined ? undefined : { start: packedAt, end: packedAt + file.bytes };
  return (mayBeStaged ? await lake.get(stagedKey(commit, file), inPack) : undefined) ?? lake.get(path);
}
