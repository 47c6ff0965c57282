// What a commit records of the Delta tables, and the actions in their logs that follow from it.
import { basename } from 'node:path/posix';
import { checksumOf, digestOf } from '../../identity.js';
import type { Commit, TableFile } from '../../ledger/commits/commit.js';
import { type Column, growsWithEvents, partitionColumnsOf, type Table } from '../../tables/table.js';
import { filesBelow } from '../format.js';
import { statsColumns } from '../versioned-format.js';
import type { Version, VersionHistory } from '../versions.js';

declare module '../../ledger/commits/commit.js' {
  interface Commit {
    /** Absent without Delta tables. */
    delta?: DeltaHistory;
    /** After they were dropped: their last version. New ones go on from there, so that no number has two meanings. */
    lastDeltaVersion?: number;
  }
  interface TableFile {
    /** What a log says of a Delta table's file, beside its name and size. `stats` is JSON text. */
    delta?: { partitionValues: Record<string, string>; stats: string; writtenMs: number };
  }
}

export interface DeltaVersion extends Version {
  /** The number by which Delta readers know it. Absent in format 2, where it is the count of commits since the origin. */
  version?: number;
  /** The logs had entries that follow from none of the lake's commits. This version takes back what they did. */
  isResync?: true;
}

export interface DeltaHistory extends VersionHistory<DeltaVersion> {
  /** A digest of the tables' columns and properties, and the commit at which they became so. */
  definition: { digest: string; since: number };
  /** The files that are new in this commit. */
  added: string[];
  /** For each file that this commit removes, so that readers of changes need not look for its `add`. Absent in format 2. */
  removedFacts?: Pick<AddedFile, 'size' | 'partitionValues'>[];
}

/** One line of a log entry, or one row of a checkpoint, as the Delta protocol defines them. */
export type Action = Partial<Record<'commitInfo' | 'protocol' | 'metaData' | 'txn' | 'add' | 'remove', object>>;

/** The fields of an `add` action that the job reads back. */
export interface AddedFile {
  /** Relative to the table's folder. The job's file names have no character that a URI would escape. */
  path: string;
  size: number | bigint;
  partitionValues: Record<string, string>;
  stats?: string;
  deletionVector?: object | null;
}

/** The part of a table's `metaData` action that can change. */
export interface Definition {
  schemaString: string;
  partitionColumns: string[];
  configuration: Record<string, string>;
}

const APP_ID = 'sparkify-etl';
/** No table features, so that every reader can open the tables. */
const PROTOCOL: Action = { protocol: { minReaderVersion: 1, minWriterVersion: 2 } };
const TYPES = {
  string: 'string',
  int32: 'integer',
  int64: 'long',
  double: 'double',
  boolean: 'boolean',
  timestamp: 'timestamp',
};
/**
 * Spark counts a table's retention from when a version was written, and the job from when it was replaced. So the
 * tables declare this much more, for the time that a version was the newest. The job itself deletes what has expired.
 */
const DAYS_AS_NEWEST = 3650;

export const deltaFolder = (table: string): string => `delta/${table}`;

export const currentVersion = ({ delta }: Commit): DeltaVersion => delta!.versions.at(-1)!;

/** The number by which Delta readers know a commit, or one of its earlier versions. */
export const logVersion = (commit: Commit, { version, number } = currentVersion(commit)): number =>
  version ?? number - commit.delta!.origin.number;

/** Their values are in the log alone. Names are flat: polars fails on S3 for some Hive folders. */
export const deltaPartitionColumns = (table: Table): Column[] =>
  growsWithEvents(table) ? partitionColumnsOf(table) : [];

export const deltaDataColumns = (table: Table): Column[] =>
  table.columns.filter((column) => !deltaPartitionColumns(table).includes(column));

export function defineTable(table: Table, retainDays: number): Definition {
  const fields = table.columns.map(({ name, type }) => ({ name, type: TYPES[type], nullable: true, metadata: {} }));
  const retention = `interval ${DAYS_AS_NEWEST + retainDays} days`;
  const withStats = statsColumns(table).map(({ name }) => name);
  return {
    schemaString: JSON.stringify({ type: 'struct', fields }),
    partitionColumns: deltaPartitionColumns(table).map(({ name }) => name),
    configuration: {
      'delta.deletedFileRetentionDuration': retention,
      'delta.logRetentionDuration': retention,
      // Without this, deltalake takes a column that has no statistics for one that no filter can match.
      ...(withStats.length > 0 && { 'delta.dataSkippingStatsColumns': withStats.join() }),
    },
  };
}

/** What takes a table from the commit before to this one. */
export function entryActions(commit: Commit, table: Table): Action[] {
  const { definition, added, removedFacts } = commit.delta!;
  const isAdded = new Set(added);
  const newFiles = filesOfTable(commit, table).filter(({ path }) => isAdded.has(path));
  return [
    commitInfo(commit),
    transaction(commit),
    // This may be the first entry of a table that was just added.
    ...(definition.since === commit.number ? [PROTOCOL, metaData(commit, table)] : []),
    ...removals(table, currentVersion(commit), removedFacts),
    ...newFiles.map(addition),
  ];
}

/** What takes a table to this commit from whatever its log says, with these files in it. */
export function resyncActions(commit: Commit, table: Table, inLog: ReadonlyMap<string, AddedFile>): Action[] {
  const files = new Map(filesOfTable(commit, table).map((file) => [basename(file.path), file]));
  const actions = [commitInfo(commit), transaction(commit), PROTOCOL, metaData(commit, table)];
  for (const { path, deletionVector, size, partitionValues } of inLog.values()) {
    const facts = { size: Number(size), partitionValues: partitionValues ?? {} };
    // A file is known by its name together with its deletion vector, and none of the job's has one.
    if (files.has(path) && !deletionVector) files.delete(path);
    else actions.push(removal(commit, { path, deletionVector }, facts));
  }
  return [...actions, ...[...files.values()].map(addition)];
}

/** A version that changes nothing, and keeps one table's numbers in step with those of another. */
export const fillerActions = ({ createdAt }: Commit): Action[] => [
  { commitInfo: { timestamp: Date.parse(createdAt), operation: 'EMPTY', operationParameters: {}, engineInfo: APP_ID } },
];

/** The whole state of a table, with a tombstone for each file that only earlier versions have. */
export function checkpointActions(commit: Commit, table: Table): Action[] {
  // Tombstones serve only to find files that can be deleted, and need no facts.
  const tombstones = commit.delta!.versions.flatMap((version) => removals(table, version));
  const additions = filesOfTable(commit, table).map(addition);
  return [PROTOCOL, metaData(commit, table), transaction(commit), ...tombstones, ...additions];
}

const filesOfTable = ({ parts }: Commit, { name }: Table): TableFile[] => filesBelow(deltaFolder(name), parts);

const commitInfo = ({ number, runId, createdAt }: Commit): Action => ({
  commitInfo: {
    timestamp: Date.parse(createdAt),
    operation: 'WRITE',
    operationParameters: {},
    engineInfo: APP_ID,
    // Spark's DESCRIBE HISTORY shows this field, and none of a writer's own.
    userMetadata: `commit ${number}`,
    sparkifyCommit: number,
    runId,
  },
});

const transaction = ({ number }: Commit): Action => ({ txn: { appId: APP_ID, version: number } });

function metaData({ delta }: Commit, table: Table): Action {
  const { origin, retainDays } = delta!;
  const digest = digestOf([origin.runId, origin.createdAt, table.name]);
  return {
    metaData: {
      id: digest.replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12})/, '$1-$2-4$3-8$4-$5'),
      name: table.name,
      format: { provider: 'parquet', options: {} },
      createdTime: Date.parse(origin.createdAt),
      ...defineTable(table, retainDays),
    },
  };
}

function addition({ path, bytes: size, delta }: TableFile): Action {
  const { partitionValues, stats, writtenMs } = delta!;
  return { add: { path: basename(path), partitionValues, size, modificationTime: writtenMs, dataChange: true, stats } };
}

function removals({ name }: Table, version: Version, facts?: readonly object[]): Action[] {
  return version.removed.flatMap((path, index) =>
    path.startsWith(`${deltaFolder(name)}/`) ? [removal(version, { path: basename(path) }, facts?.[index])] : [],
  );
}

function removal({ createdAt }: { createdAt: string }, file: Partial<AddedFile>, facts?: object): Action {
  const extended = facts && { extendedFileMetadata: true, ...facts };
  return { remove: { ...file, deletionTimestamp: Date.parse(createdAt), dataChange: true, ...extended } };
}

const CHECKSUM_MEMBER = /,"sparkifyChecksum":"(\w*)"/;

/** The first action is a `commitInfo`, which gets the checksum of all the rest. */
export function encodeEntry(actions: readonly Action[]): Buffer {
  const text = actions.map((action) => `${JSON.stringify(action)}\n`).join('');
  return Buffer.from(text.replace('}}\n', `,"sparkifyChecksum":"${checksumOf(text)}"}}\n`));
}

/** Undefined for an entry that is missing or damaged. One from before format 3, or another writer's, has no checksum. */
export function decodeEntry(entry: Buffer | undefined): Action[] | undefined {
  const text = entry?.toString() ?? '';
  const checksum = CHECKSUM_MEMBER.exec(text)?.[1];
  if (checksum !== undefined && checksum !== checksumOf(text.replace(CHECKSUM_MEMBER, ''))) return undefined;
  const lines = text.trimEnd().split('\n');
  try {
    return lines.map((line) => (JSON.parse(line) as Action | null) ?? {});
  } catch {
    return undefined;
  }
}

/** Whether a log entry is the one that follows from a commit. */
export function isEntryOf(entry: Buffer | undefined, { number, runId }: Commit): boolean {
  const info = decodeEntry(entry)?.[0]?.commitInfo as { sparkifyCommit?: unknown; runId?: unknown } | undefined;
  return info?.sparkifyCommit === number && info.runId === runId;
}
