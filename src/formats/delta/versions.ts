import { UsageError } from '../../errors/job-error.js';
import { digestOf } from '../../identity/digests.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Schema } from '../../tables/schema.js';
import { countOf } from '../../text/format.js';
import type { Moment } from '../format.js';
import { definitionOf } from './definition.js';
import type { FileFacts } from './file-facts.js';

export interface DeltaFile {
  /** Its key in the lake. */
  path: string;
  bytes: number;
  delta: FileFacts;
}

/** One of the lake's commits. */
export interface Stamp {
  number: number;
  runId: string;
  createdAt: string;
}

export interface Version extends Stamp {
  /** The files of the version before that this one does without. */
  removed: string[];
}

/** What a commit records of the Delta tables. Their logs follow from it and from the commit's files. */
export interface DeltaHistory {
  /** The commit that is version 0. */
  origin: Stamp;
  retainDays: number;
  /** A digest of the tables' columns and properties, and the commit at which they became so. */
  definition: { digest: string; since: number };
  /** The oldest first. The last is this commit's own. */
  versions: Version[];
  /** The files that are new in this commit. */
  added: string[];
}

/** The Delta tables as of one commit. */
export interface DeltaTables {
  schema: Schema;
  history: DeltaHistory;
  files: readonly DeltaFile[];
}

interface NextVersion {
  stamp: Stamp;
  schema: Schema;
  files: readonly DeltaFile[];
  retainDays: number;
  /** Whether the earlier versions have to go at once, as they do when a user is erased. */
  endsHistory: boolean;
}

export const currentVersion = ({ versions }: DeltaHistory): Version => versions.at(-1)!;

/** The number by which Delta readers know a commit. */
export const logVersion = ({ origin }: DeltaHistory, commit: Stamp): number => commit.number - origin.number;

export function nextHistory(before: DeltaTables | undefined, change: NextVersion): DeltaHistory {
  const { stamp, retainDays } = change;
  const oldPaths = new Set(before?.files.map(({ path }) => path));
  const newPaths = new Set(change.files.map(({ path }) => path));
  const added = [...newPaths].filter((path) => !oldPaths.has(path));
  const removed = [...oldPaths].filter((path) => !newPaths.has(path));
  const earlier = before && !change.endsHistory ? readableVersions(before.history, Date.parse(stamp.createdAt)) : [];
  const digest = digestOf(change.schema.tables.map((table) => definitionOf(table, retainDays)));
  const known = before?.history.definition;
  return {
    origin: before?.history.origin ?? stamp,
    retainDays,
    definition: known?.digest === digest ? known : { digest, since: stamp.number },
    versions: [...earlier, { ...stamp, removed }],
    added,
  };
}

/** A version's days count from when the next one replaced it. The current version is always among them. */
export function readableVersions({ versions, retainDays }: DeltaHistory, nowMs: number): Version[] {
  const hasExpired = (index: number): boolean => {
    const next = versions[index + 1];
    return next !== undefined && (retainDays === 0 || Date.parse(next.createdAt) + retainDays * DAY_MS <= nowMs);
  };
  return versions.slice(versions.findLastIndex((_, index) => hasExpired(index)) + 1);
}

export function findVersion(history: DeltaHistory, moment: Moment, nowMs: number): Version {
  const readable = readableVersions(history, nowMs);
  const found =
    'commit' in moment
      ? readable.find(({ number }) => number === moment.commit)
      : readable.findLast(({ createdAt }) => Date.parse(createdAt) <= moment.ms);
  if (found) return found;
  const oldest = readable[0]!;
  const asked = 'commit' in moment ? `Commit ${moment.commit}` : new Date(moment.ms).toISOString();
  throw new UsageError(
    `${asked} is too old. The oldest that can be read is commit ${oldest.number}, of ${oldest.createdAt}. ` +
      `Delta versions began at commit ${history.origin.number}, and are kept for ${countOf(history.retainDays, 'day')} (delta.retainDays), or until a user is erased or a field omitted.`,
  );
}
