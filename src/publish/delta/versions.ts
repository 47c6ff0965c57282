import { type Commit, filesOf, type TableFile } from '../../ledger/commits/commit.js';
import { digestOf } from '../../identity.js';
import type { Schema } from '../../tables/schema.js';
import {
  currentVersion,
  filesOnlyIn,
  stampOf,
  type Version,
  type VersionHistory,
  versionsBefore,
} from '../versions.js';
import { definitionOf } from './definition.js';
import type { FileFacts } from './file-facts.js';

export interface DeltaFile {
  /** Its key in the lake. */
  path: string;
  bytes: number;
  delta: FileFacts;
}

export interface DeltaVersion extends Version {
  /** The number by which Delta readers know it. Absent in format 2, where it is the count of commits since the origin. */
  version?: number;
  /** The logs had entries that follow from none of the lake's commits. This version takes back what they did. */
  isResync?: true;
}

/** What a `remove` action repeats of its file, so that readers of changes need not look for the `add`. */
export interface RemovedFacts {
  size: number;
  partitionValues: Record<string, string>;
}

/** What a commit records of the Delta tables. Their logs follow from it and from the commit's files. */
export interface DeltaHistory extends VersionHistory<DeltaVersion> {
  /** A digest of the tables' columns and properties, and the commit at which they became so. */
  definition: { digest: string; since: number };
  /** The files that are new in this commit. */
  added: string[];
  /** For each file that this commit removes, in the same order. Absent in format 2. */
  removedFacts?: RemovedFacts[];
}

/** The Delta tables as of one commit. */
export interface DeltaTables {
  schema: Schema;
  history: DeltaHistory;
  files: readonly DeltaFile[];
}

interface DeltaChange {
  retainDays: number;
  /** The highest version in any log, if one of them has to be put right. */
  resyncAfter?: number;
}

export const deltaFilesOf = ({ parts }: Commit): DeltaFile[] =>
  filesOf(parts).filter((file): file is TableFile & DeltaFile => file.delta !== undefined);

export const deltaTablesOf = (commit: Commit): DeltaTables | undefined =>
  commit.delta && { schema: commit.schema, history: commit.delta, files: deltaFilesOf(commit) };

/** The number by which Delta readers know a commit. */
export const logVersion = ({ origin }: DeltaHistory, { version, number }: DeltaVersion): number =>
  version ?? number - origin.number;

export const newestLogVersion = ({ history }: Pick<DeltaTables, 'history'>): number =>
  logVersion(history, currentVersion(history));

/** The highest version that any reader can have seen, even if the tables have been deleted since. */
export const lastVersionOf = (commit: Commit | undefined): number | undefined =>
  commit?.delta ? newestLogVersion({ history: commit.delta }) : commit?.lastDeltaVersion;

export function nextHistory(next: Commit, last: Commit | undefined, change: DeltaChange): DeltaHistory {
  const { retainDays, resyncAfter } = change;
  const before = last?.delta;
  const oldFiles = last ? deltaFilesOf(last) : [];
  const newFiles = deltaFilesOf(next);
  const removed = filesOnlyIn(oldFiles, newFiles);
  const own: DeltaVersion = {
    ...stampOf(next),
    removed: removed.map(({ path }) => path),
    version: Math.max(lastVersionOf(last) ?? -1, resyncAfter ?? -1) + 1,
    isResync: resyncAfter === undefined ? undefined : true,
  };
  const digest = digestOf(next.schema.tables.map((table) => definitionOf(table, retainDays)));
  return {
    origin: before?.origin ?? stampOf(next),
    retainDays,
    definition: before?.definition.digest === digest ? before.definition : { digest, since: next.number },
    versions: [...versionsBefore(next, last, before), own],
    added: filesOnlyIn(newFiles, oldFiles).map(({ path }) => path),
    removedFacts: removed.map(({ bytes, delta }) => ({ size: bytes, partitionValues: delta.partitionValues })),
  };
}
