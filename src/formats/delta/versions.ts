import { newestWithin } from '../../commits/undo.js';
import { UsageError } from '../../errors/job-error.js';
import { digestOf } from '../../identity/digests.js';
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
  /** The number by which Delta readers know it. Absent in format 2, where it is the count of commits since the origin. */
  version?: number;
  /** The logs had entries that follow from none of the lake's commits. This version takes back what they did. */
  isResync?: true;
}

/** What a commit records of the Delta tables. Their logs follow from it and from the commit's files. */
export interface DeltaHistory {
  /** The commit that made the tables. */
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
  /** The highest version in any log, if one of them has to be put right. */
  resyncAfter?: number;
}

export const currentVersion = ({ versions }: DeltaHistory): Version => versions.at(-1)!;

/** The number by which Delta readers know a commit. */
export const logVersion = ({ origin }: DeltaHistory, { version, number }: Version): number =>
  version ?? number - origin.number;

export const newestLogVersion = ({ history }: DeltaTables): number => logVersion(history, currentVersion(history));

export function nextHistory(before: DeltaTables | undefined, change: NextVersion): DeltaHistory {
  const { stamp, retainDays } = change;
  const oldPaths = new Set(before?.files.map(({ path }) => path));
  const newPaths = new Set(change.files.map(({ path }) => path));
  const added = [...newPaths].filter((path) => !oldPaths.has(path));
  const removed = [...oldPaths].filter((path) => !newPaths.has(path));
  const earlier = before && !change.endsHistory ? readableVersions(before.history, Date.parse(stamp.createdAt)) : [];
  const digest = digestOf(change.schema.tables.map((table) => definitionOf(table, retainDays)));
  const known = before?.history.definition;
  const previous = before ? logVersion(before.history, currentVersion(before.history)) : -1;
  const version = Math.max(previous, change.resyncAfter ?? -1) + 1;
  const isResync = change.resyncAfter === undefined ? undefined : true;
  return {
    origin: before?.history.origin ?? stamp,
    retainDays,
    definition: known?.digest === digest ? known : { digest, since: stamp.number },
    versions: [...earlier, { ...stamp, removed, version, isResync }],
    added,
  };
}

/** A version's days count from when the next one replaced it. The current version is always among them. */
export function readableVersions({ versions, retainDays }: DeltaHistory, nowMs: number): Version[] {
  return newestWithin(versions, retainDays, nowMs);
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
