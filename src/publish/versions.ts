// The commits that stay readable as Delta versions or Iceberg snapshots. Each commit records them under the format's
// name, so finding what has expired needs none of the earlier commits.
import { rememberedValue } from '../config/remembered.js';
import { type Commit, filesOf, scrubsSince, type TableFile } from '../ledger/commits/commit.js';
import { commitOfFile } from '../ledger/commits/staging.js';
import { filesOfTags } from '../ledger/commits/tags.js';
import { newestWithin } from '../ledger/retention.js';
import type { Store } from '../store/store.js';

/** That of the format, of its folder, and of its key in a commit and in a table file. */
export type VersionedName = 'delta' | 'iceberg';

export type Stamp = Pick<Commit, 'number' | 'runId' | 'createdAt'>;

export interface Version extends Stamp {
  /** The data files of the version before that this one does without. */
  removed: string[];
}

export interface VersionHistory<V extends Version = Version> {
  /** The commit that turned the format on. */
  origin: Stamp;
  retainDays: number;
  /** The oldest first. The last is this commit's own. */
  versions: V[];
}

export const stampOf = ({ number, runId, createdAt }: Stamp): Stamp => ({ number, runId, createdAt });

/** A version's days count from when the next one replaced it. The current version is always among them. */
export function readableVersions<V extends Version>({ versions, retainDays }: VersionHistory<V>, nowMs: number): V[] {
  return newestWithin(versions, retainDays, nowMs);
}

/** A format's history with the next commit's version at its end. */
export function extendHistory(name: VersionedName, next: Commit, last: Commit | undefined): VersionHistory {
  const before: VersionHistory | undefined = last?.[name];
  // Any earlier version may hold what an erasure scrubs, so that ends them all.
  const earlier = before && !scrubsSince(last, next) ? readableVersions(before, Date.parse(next.createdAt)) : [];
  const removed = filesOnlyIn(dataFiles(name, last), dataFiles(name, next)).map(({ path }) => path);
  return {
    origin: before?.origin ?? stampOf(next),
    retainDays: rememberedValue(next.settings, `${name}.retainDays`),
    versions: [...earlier, { ...stampOf(next), removed }],
  };
}

/**
 * The data files that none of a commit's versions and tags has. A later commit names only this one's files or newer ones, so a
 * run that has lost its lock can still remove them.
 */
export function expiredDataFiles(
  name: VersionedName,
  keys: readonly string[],
  commit: Commit,
  versions: readonly Version[],
): string[] {
  const retained = new Set(versions.slice(1).flatMap(({ removed }) => removed));
  for (const { path } of [...dataFiles(name, commit), ...filesOfTags(commit.tags)]) retained.add(path);
  return keys.filter((key) => (commitOfFile(key) ?? Infinity) <= commit.number && !retained.has(key));
}

/** What a format's folder holds beside the current data files. */
export interface HistorySize {
  /** Of the data files that only old versions have. */
  oldBytes: number;
  /** Of the metadata of all versions. */
  metadataBytes: number;
}

export async function measureHistory(name: VersionedName, lake: Store, commit: Commit): Promise<HistorySize> {
  const current = new Set(dataFiles(name, commit).map(({ path }) => path));
  const sizes: HistorySize = { oldBytes: 0, metadataBytes: 0 };
  for await (const { key, size } of lake.list(name)) {
    const madeFor = commitOfFile(key);
    if (madeFor === undefined) sizes.metadataBytes += size;
    else if (madeFor < commit.number && !current.has(key)) sizes.oldBytes += size;
  }
  return sizes;
}

export const dataFiles = (name: VersionedName, commit: Commit | undefined): TableFile[] =>
  filesOf(commit?.parts ?? []).filter((file) => file[name]);

export function filesOnlyIn(files: readonly TableFile[], others: readonly TableFile[]): TableFile[] {
  const paths = new Set(others.map(({ path }) => path));
  return files.filter(({ path }) => !paths.has(path));
}
