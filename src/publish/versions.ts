// The commits that stay readable in a format which has old versions.
import { type Commit, scrubsSince } from '../ledger/commits/commit.js';
import { newestWithin } from '../ledger/retention.js';

/** One of the lake's commits. */
export interface Stamp {
  number: number;
  runId: string;
  createdAt: string;
}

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

export const stampOf = ({ number, runId, createdAt }: Commit): Stamp => ({ number, runId, createdAt });

export const currentVersion = <V extends Version>({ versions }: VersionHistory<V>): V => versions.at(-1)!;

/** A version's days count from when the next one replaced it. The current version is always among them. */
export function readableVersions<V extends Version>({ versions, retainDays }: VersionHistory<V>, nowMs: number): V[] {
  return newestWithin(versions, retainDays, nowMs);
}

/** The versions that the next commit carries on. Any of them may hold what an erasure scrubs, so that ends them all. */
export function versionsBefore<V extends Version>(
  next: Commit,
  last: Commit | undefined,
  history: VersionHistory<V> | undefined,
): V[] {
  return history && !scrubsSince(last, next) ? readableVersions(history, Date.parse(next.createdAt)) : [];
}

export function filesOnlyIn<F extends { path: string }>(files: readonly F[], others: readonly F[]): F[] {
  const paths = new Set(others.map(({ path }) => path));
  return files.filter(({ path }) => !paths.has(path));
}
