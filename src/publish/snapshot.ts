import { JobError, UsageError } from '../errors.js';
import { checksumOf } from '../identity.js';
import type { Commit, TableFile } from '../ledger/commits/commit.js';
import { LakeLog, noLakeAt } from '../ledger/commits/log.js';
import { DamagedFileError } from '../ledger/commits/own-files.js';
import { isMadeFor, stagedKey } from '../ledger/commits/staging.js';
import { locate, type Store } from '../store/store.js';
import { countOf } from '../text.js';
import type { Moment, TableFormat } from './format.js';
import { formatsOf, oldestReadableIn } from './formats.js';
import type { VersionHistory } from './versions.js';

/** One commit of all the tables, wherever publishing has got to. */
export interface Snapshot {
  lake: Store;
  commit: Commit;
  isPublished: boolean;
}

export async function latestSnapshot(lake: Store): Promise<Snapshot> {
  const latest = await new LakeLog(lake).latest();
  if (!latest) throw noLakeAt(lake);
  return { lake, ...latest };
}

async function goBack(latest: Snapshot, at: Moment): Promise<Snapshot> {
  const { lake, commit } = latest;
  if ('commit' in at && at.commit > commit.number)
    throw new UsageError(`There is no commit ${at.commit} in ${lake.location}: the newest is ${commit.number}.`);
  if ('commit' in at ? at.commit === commit.number : at.ms >= Date.parse(commit.createdAt)) return latest;
  const [format] = formatsOf(commit)
    .filter(({ oldVersions }) => oldVersions)
    .sort((a, b) => oldestReadableIn(a, commit) - oldestReadableIn(b, commit));
  if (!format) {
    throw new UsageError(
      `That is too old: ${lake.location} has only commit ${commit.number}, of ${commit.createdAt}. ` +
        'To keep old versions from now on, add delta or iceberg to --formats.',
    );
  }
  const number = findVersion(format, format.oldVersions!.readable(commit), at);
  return { lake, commit: onlyIn(format, await new LakeLog(lake).read(number)), isPublished: true };
}

/** The files that an old commit had in its other formats may be gone. */
function onlyIn({ name }: TableFormat, commit: Commit): Commit {
  return { ...commit, settings: { ...commit.settings, formats: name } };
}

/**
 * Starts `read` again whenever it fails while a newer commit has come, which may have removed its files.
 *
 * @param at Undefined for the newest commit.
 */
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

export async function readTableFile(snapshot: Snapshot, file: TableFile): Promise<Buffer> {
  const { lake } = snapshot;
  const bytes = await fetchTableFile(snapshot, file);
  if (!bytes)
    throw new JobError(
      `${locate(lake, file.path)} is missing. The next run makes it again, and so does verify --repair.`,
    );
  if (checksumOf(bytes) !== file.checksum) throw new DamagedFileError(lake, file.path);
  return bytes;
}

export async function fetchTableFile(
  { lake, commit, isPublished }: Snapshot,
  file: TableFile,
): Promise<Buffer | undefined> {
  const { path, packedAt } = file;
  // A file only ever goes from staging to its table, so looking in that order cannot miss it.
  const mayBeStaged = !isPublished && isMadeFor(commit, file);
  const inPack = packedAt === undefined ? undefined : { start: packedAt, end: packedAt + file.bytes };
  return (mayBeStaged ? await lake.get(stagedKey(commit, file), inPack) : undefined) ?? lake.get(path);
}

/** @param history With only the versions that are readable. */
function findVersion({ name, title }: TableFormat, history: VersionHistory, moment: Moment): number {
  const { versions, origin, retainDays } = history;
  const found =
    'commit' in moment
      ? versions.find(({ number }) => number === moment.commit)
      : versions.findLast(({ createdAt }) => Date.parse(createdAt) <= moment.ms);
  if (found) return found.number;
  const oldest = versions[0]!;
  const asked = 'commit' in moment ? `Commit ${moment.commit}` : new Date(moment.ms).toISOString();
  throw new UsageError(
    `${asked} is too old. The oldest that can be read is commit ${oldest.number}, of ${oldest.createdAt}. ` +
      `${title} versions began at commit ${origin.number}, and are kept for ${countOf(retainDays, 'day')} (${name}.retainDays), or until a user is erased or a field omitted.`,
  );
}
