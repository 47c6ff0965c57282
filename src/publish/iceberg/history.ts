// What a commit records of the Iceberg tables. All their metadata follows from it, from the commit's files, and from
// where the lake is.
import { randomUUID } from 'node:crypto';
import { digestOf } from '../../identity.js';
import type { Cause, Commit, TableFile } from '../../ledger/commits/commit.js';
import type { Table } from '../../tables/table.js';
import type { TableSize } from '../../telemetry/run-report.js';
import { filesBelow, type PartitionValues, sizeOfFiles } from '../format.js';
import {
  extendHistory,
  filesOnlyIn,
  readableVersions,
  type Stamp,
  stampOf,
  type Version,
  type VersionHistory,
} from '../versions.js';
import { avroName, dataFolder, highestVersionAmong } from './layout.js';

declare module '../../ledger/commits/commit.js' {
  interface Commit {
    /** Absent without Iceberg tables. */
    iceberg?: IcebergHistory;
  }
  interface TableFile {
    /** What a manifest says of an Iceberg table's file, beside its name and size. */
    iceberg?: {
      /** Its partition, in months since January 1970. Absent in a table that is not partitioned. */
      month?: number;
      /** JSON of each bounded column's name, lowest value and highest value. One text takes less memory than its arrays. */
      bounds: string;
    };
  }
}

interface IcebergHistory extends VersionHistory {
  tables: Record<string, IcebergTable>;
}

export interface IcebergTable {
  uuid: string;
  /** Those of the snapshots. Here and in the next two lists, the last is the current one. */
  schemas: IcebergSchema[];
  snapshots: IcebergSnapshot[];
  /** The N of each `vN.metadata.json` that is kept, with the commit that wrote it. */
  metadataFiles: { version: number; number: number }[];
  /** The commit that wrote the current one. */
  updated: Stamp;
  /** Those of the current snapshot, with the commits that wrote them. Each has one month, or a table without months. */
  manifests: { name: string; number: number; month?: number }[];
  /** The files that the current snapshot has deleted. */
  deletedFiles: (Pick<TableFile, 'path' | 'rows' | 'bytes'> & { month?: number })[];
}

export interface IcebergSchema {
  type: 'struct';
  'schema-id': number;
  fields: { id: number; name: string; required: boolean; type: string; doc: string }[];
}

/** Its sequence number is the number of its commit, and so is its id, unless it is a tag's. */
export interface IcebergSnapshot extends Stamp {
  tagId?: number;
  /** Later than the one before and earlier than the one after, whatever the clocks said. */
  timestampMs: number;
  parent?: number;
  schemaId: number;
  cause?: Cause;
  added: TableSize;
  deleted: TableSize;
  total: TableSize;
  /** The names of the parent's manifests that this one does without. */
  replaced: string[];
  /** Its manifests have every map of metrics. Those of earlier releases lack three, and stay as they were written. */
  hasAllMetrics?: true;
}

const TYPES = {
  string: 'string',
  int32: 'int',
  int64: 'long',
  double: 'double',
  boolean: 'boolean',
  timestamp: 'timestamptz',
};
/** This program did not exist before then, so a clock that shows an earlier time is wrong. */
const EARLIEST_CLOCK_MS = Date.UTC(2025, 0);
export const FIRST_YEAR = 1970;

export const idOfSnapshot = ({ tagId, number }: IcebergSnapshot): number => tagId ?? number;

export const fieldIdOf = ({ fieldIds }: Table, column: string): number => fieldIds!.byColumn[column]!;

export const splitMonth = (month: number | undefined): PartitionValues =>
  month === undefined ? {} : { year: String(FIRST_YEAR + Math.floor(month / 12)), month: String((month % 12) + 1) };

/** Readers refuse metadata that is older than its current snapshot. */
export const lastUpdatedMs = ({ updated, snapshots }: IcebergTable): number =>
  Math.max(Date.parse(updated.createdAt), snapshots.at(-1)!.timestampMs);

/** Only a commit takes what has expired out of the metadata, or gives a table manifests with all metrics. */
export function isOutOfDate(history: IcebergHistory, nowMs: number): boolean {
  const readable = readableVersions(history, nowMs);
  const hasExpiredFiles = ({ number, removed }: Version): boolean =>
    number <= readable[0]!.number && removed.length > 0;
  const needsMetadata = ({ snapshots }: IcebergTable): boolean =>
    stillNeeded(snapshots, readable).length < snapshots.length || !snapshots.at(-1)!.hasAllMetrics;
  return history.versions.slice(1).some(hasExpiredFiles) || Object.values(history.tables).some(needsMetadata);
}

/** Of some things that commits made, those that were current at the oldest of the versions or later. */
function stillNeeded<T extends { number: number }>(made: readonly T[], versions: readonly Version[]): T[] {
  const atOldest = made.findLastIndex(({ number }) => number <= versions[0]!.number);
  return made.slice(Math.max(0, atOldest));
}

export function nextHistory(next: Commit, last: Commit | undefined, resyncOver?: readonly string[]): IcebergHistory {
  const history = extendHistory('iceberg', next, last);
  // The version that this commit replaces may expire at once, and its snapshots must leave the metadata with it.
  const versions = readableVersions(history, Date.parse(next.createdAt));
  const tables: IcebergHistory['tables'] = {};
  for (const table of next.schema.tables) {
    const before = last?.iceberg?.tables[table.name];
    const state = withNewSnapshot(table, next, last) ?? before!;
    const snapshots = stillNeeded(state.snapshots, versions);
    const nowMs = commitTimeMs(next, before);
    const isChanged = state !== before || snapshots.length < before.snapshots.length || lastUpdatedMs(before) > nowMs;
    const needsMetadata = isChanged || next.tags !== last?.tags || resyncOver !== undefined;

    // A table that was dropped and is made again starts above the versions that it had.
    const lastVersion = state.metadataFiles.at(-1)?.version ?? next.number - 1;
    const version = Math.max(lastVersion, highestVersionAmong(table.name, resyncOver ?? [])) + 1;
    const written = needsMetadata ? [{ version, number: next.number }] : [];
    tables[table.name] = {
      ...state,
      schemas: state.schemas.filter((schema) => snapshots.some(({ schemaId }) => schemaId === schema['schema-id'])),
      snapshots: moveOutOfFuture(snapshots, nowMs),
      metadataFiles: stillNeeded([...state.metadataFiles, ...written], versions),
      updated: needsMetadata ? stampOf(next) : state.updated,
    };
  }
  return { ...history, versions, tables };
}

/** Undefined for a table whose files and columns stay as they are. */
function withNewSnapshot(table: Table, next: Commit, last: Commit | undefined): IcebergTable | undefined {
  const before = last?.iceberg?.tables[table.name];
  const {
    uuid = randomUUID(),
    schemas = [],
    snapshots = [],
    metadataFiles = [],
    manifests: oldManifests = [],
  } = before ?? {};
  const schema = nextSchema(table, schemas.at(-1));
  const oldFiles = filesBelow(dataFolder(table.name), last?.parts);
  const files = filesBelow(dataFolder(table.name), next.parts);
  const added = filesOnlyIn(files, oldFiles);
  const deleted = filesOnlyIn(oldFiles, files);
  const parent = snapshots.at(-1);
  const canReuse = parent?.schemaId === schema['schema-id'] && parent.hasAllMetrics;
  if (canReuse && added.length === 0 && files.length === parent.total.files) return undefined;

  const changedMonths = monthsOf([...added, ...deleted]);
  const reused = canReuse ? oldManifests.filter(({ month }) => !changedMonths.has(month)) : [];
  const months = [...monthsOf(files)].sort((a, b) => a! - b!);
  const manifests = months.map((month) => {
    const name = avroName(next, Object.values(splitMonth(month)).join('-') || 'all');
    return reused.find((manifest) => manifest.month === month) ?? { name, number: next.number, month };
  });
  const snapshot: IcebergSnapshot = {
    ...stampOf(next),
    timestampMs: commitTimeMs(next, before),
    parent: parent?.number,
    schemaId: schema['schema-id'],
    cause: next.cause,
    added: sizeOfFiles(added),
    deleted: sizeOfFiles(deleted),
    total: sizeOfFiles(files),
    replaced: oldManifests.filter((manifest) => !manifests.includes(manifest)).map(({ name }) => name),
    hasAllMetrics: true,
  };
  return {
    uuid,
    schemas: [...new Set([...schemas, schema])],
    snapshots: [...snapshots, snapshot],
    metadataFiles,
    updated: stampOf(next),
    manifests,
    deletedFiles: deleted.map(({ path, rows, bytes, iceberg }) => ({ path, rows, bytes, month: iceberg!.month })),
  };
}

const monthsOf = (files: TableFile[]): Set<number | undefined> => new Set(files.map(({ iceberg }) => iceberg!.month));

export function listFieldsOfTable(table: Table): IcebergSchema['fields'] {
  return table.columns.map(({ name, type, doc }) => {
    return { id: fieldIdOf(table, name), name, required: false, type: TYPES[type], doc };
  });
}

/** @param before The table's schema so far, which stays if the columns are the same. */
function nextSchema(table: Table, before: IcebergSchema | undefined): IcebergSchema {
  const fields = listFieldsOfTable(table);
  if (before && digestOf(before.fields) === digestOf(fields)) return before;
  return { type: 'struct', 'schema-id': before ? before['schema-id'] + 1 : 0, fields };
}

/** A commit's time in a table's metadata. Where clocks disagree the newest is believed, unless it cannot be right. */
function commitTimeMs({ createdAt }: Commit, before: IcebergTable | undefined): number {
  const clockMs = Date.parse(createdAt);
  return before && clockMs < EARLIEST_CLOCK_MS ? Math.max(clockMs, lastUpdatedMs(before) + 1) : clockMs;
}

/** Readers refuse snapshots that are out of order, so those from a clock that was ahead move back to just before now. */
function moveOutOfFuture(snapshots: readonly IcebergSnapshot[], nowMs: number): IcebergSnapshot[] {
  return snapshots.map((snapshot, index) => {
    const laterSnapshots = snapshots.length - 1 - index;
    return { ...snapshot, timestampMs: Math.min(snapshot.timestampMs, nowMs - laterSnapshots) };
  });
}
