// What a commit records of the Iceberg tables. All their metadata follows from it, from the commit's files, and from
// where the lake is.
import { randomUUID } from 'node:crypto';
import { groupBy } from '../../collections.js';
import { type Cause, type Commit, filesOf, type TableFile } from '../../ledger/commits/commit.js';
import type { Table } from '../../tables/table.js';
import type { TableSize } from '../../telemetry/run-report.js';
import { sizeOfFiles } from '../format.js';
import {
  filesOnlyIn,
  readableVersions,
  type Stamp,
  stampOf,
  type Version,
  type VersionHistory,
  versionsBefore,
} from '../versions.js';
import { type IcebergSchema, icebergSchemaOf } from './definition.js';
import { type IcebergFacts, yearAndMonthOf } from './file-facts.js';
import { avroName, dataFolder, highestVersionOf } from './layout.js';

export type IcebergFile = TableFile & { iceberg: IcebergFacts };

/** Its id and its sequence number are both the number of its commit. */
export interface IcebergSnapshot extends Stamp {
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

/** Lists the data files of one month, or all those of a table that is not partitioned. */
export interface DataManifest {
  name: string;
  /** The commit that wrote it. */
  number: number;
  month?: number;
}

export interface DeletedFile extends Pick<TableFile, 'path' | 'rows' | 'bytes'> {
  month?: number;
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
  /** Those of the current snapshot. */
  manifests: DataManifest[];
  /** The files that the current snapshot has deleted. */
  deletedFiles: DeletedFile[];
}

export interface IcebergHistory extends VersionHistory {
  tables: Record<string, IcebergTable>;
}

/** This program did not exist before then, so a clock that shows an earlier time is wrong. */
const EARLIEST_CLOCK_MS = Date.UTC(2025, 0);

export const icebergFilesOf = (commit: Commit | undefined, table?: string): IcebergFile[] =>
  filesOf(commit?.parts ?? []).filter(
    (file): file is IcebergFile =>
      file.iceberg !== undefined && (!table || file.path.startsWith(`${dataFolder(table)}/`)),
  );

export const filesByMonth = (files: readonly IcebergFile[]): Map<number | undefined, IcebergFile[]> =>
  groupBy(files, ({ iceberg }) => iceberg.month);

/** Of some things that commits made, those that were current at the oldest of the versions or later. */
export function stillNeeded<T extends { number: number }>(made: readonly T[], versions: readonly Version[]): T[] {
  const oldest = versions[0]!.number;
  return made.slice(
    Math.max(
      0,
      made.findLastIndex(({ number }) => number <= oldest),
    ),
  );
}

/** Readers refuse metadata that is older than its current snapshot. */
export const lastUpdatedMs = ({ updated, snapshots }: IcebergTable): number =>
  Math.max(Date.parse(updated.createdAt), snapshots.at(-1)!.timestampMs);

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

/** Whether time has passed a snapshot or a data file by. Only a commit takes it out of the metadata. */
export function hasExpired(history: IcebergHistory, nowMs: number): boolean {
  const readable = readableVersions(history, nowMs);
  const oldest = readable[0]!.number;
  return (
    history.versions.slice(1).some(({ number, removed }) => number <= oldest && removed.length > 0) ||
    Object.values(history.tables).some(({ snapshots }) => stillNeeded(snapshots, readable).length < snapshots.length)
  );
}

/** Whether some table needs a snapshot with new manifests, though its files stay. */
export const lacksMetrics = ({ tables }: IcebergHistory): boolean =>
  Object.values(tables).some(({ snapshots }) => !snapshots.at(-1)!.hasAllMetrics);

interface IcebergChange {
  retainDays: number;
  /** The keys in the Iceberg folder, if its metadata has to be put right. */
  resyncOver?: readonly string[];
}

export function nextIcebergHistory(next: Commit, last: Commit | undefined, change: IcebergChange): IcebergHistory {
  const { retainDays, resyncOver } = change;
  const before = last?.iceberg;
  const removed = filesOnlyIn(icebergFilesOf(last), icebergFilesOf(next)).map(({ path }) => path);
  const own: Version = { ...stampOf(next), removed };
  const carried = [...versionsBefore(next, last, before), own];
  const origin = before?.origin ?? stampOf(next);
  // The version that this commit replaces may expire at once, and its snapshots must leave the metadata with it.
  const versions = readableVersions({ origin, retainDays, versions: carried }, Date.parse(next.createdAt));
  const tables = next.schema.tables.map((table): [string, IcebergTable] => {
    const highestFound = resyncOver && highestVersionOf(table.name, resyncOver);
    return [table.name, nextTable(table, { next, last, versions, highestFound })];
  });
  return { origin, retainDays, versions, tables: Object.fromEntries(tables) };
}

interface Step {
  next: Commit;
  last: Commit | undefined;
  versions: readonly Version[];
  /** The highest `vN.metadata.json` in the table's folder, if that has to be put right. */
  highestFound?: number;
}

function nextTable(table: Table, step: Step): IcebergTable {
  const { next, last, versions, highestFound } = step;
  const before = last?.iceberg?.tables[table.name];
  const schema = icebergSchemaOf(table, before?.schemas.at(-1));
  const made = newSnapshot(table, schema, step);
  const snapshots = stillNeeded([...(before?.snapshots ?? []), ...(made ? [made.snapshot] : [])], versions);
  const schemas = [...new Set([...(before?.schemas ?? []), schema])];

  const nowMs = commitTimeMs(next, before);
  const isInFuture = before !== undefined && lastUpdatedMs(before) > nowMs;
  const needsMetadata =
    made || isInFuture || highestFound !== undefined || snapshots.length !== before!.snapshots.length;
  const metadataFiles = [...(before?.metadataFiles ?? [])];
  // A table that was dropped and is made again starts above the versions that it had.
  const lastVersion = metadataFiles.at(-1)?.version ?? next.number - 1;
  if (needsMetadata) metadataFiles.push({ version: Math.max(lastVersion, highestFound ?? 0) + 1, number: next.number });
  const { manifests, deletedFiles } = made ?? before!;
  return {
    uuid: before?.uuid ?? randomUUID(),
    schemas: schemas.filter((kept) => snapshots.some(({ schemaId }) => schemaId === kept['schema-id'])),
    snapshots: moveOutOfFuture(snapshots, nowMs),
    metadataFiles: stillNeeded(metadataFiles, versions),
    updated: needsMetadata ? stampOf(next) : before!.updated,
    manifests,
    deletedFiles,
  };
}

/** Undefined for a table whose files and columns stay as they are. */
function newSnapshot(
  { name }: Table,
  schema: IcebergSchema,
  { next, last }: Step,
): (Pick<IcebergTable, 'manifests' | 'deletedFiles'> & { snapshot: IcebergSnapshot }) | undefined {
  const before = last?.iceberg?.tables[name];
  const [oldFiles, files] = [icebergFilesOf(last, name), icebergFilesOf(next, name)];
  const [added, deleted] = [filesOnlyIn(files, oldFiles), filesOnlyIn(oldFiles, files)];
  const parent = before?.snapshots.at(-1);
  const canReuse = parent?.schemaId === schema['schema-id'] && parent.hasAllMetrics;
  if (canReuse && added.length === 0 && files.length === parent.total.files) return undefined;

  const stamp = stampOf(next);
  const changedMonths = new Set([...added, ...deleted].map(({ iceberg }) => iceberg.month));
  const reusable = canReuse ? before!.manifests.filter(({ month }) => !changedMonths.has(month)) : [];
  const manifests = [...filesByMonth(files).keys()]
    .sort((a, b) => a! - b!)
    .map(
      (month) =>
        reusable.find((manifest) => manifest.month === month) ?? {
          name: avroName(stamp, Object.values(yearAndMonthOf(month)).join('-') || 'all'),
          number: next.number,
          month,
        },
    );
  const snapshot: IcebergSnapshot = {
    ...stamp,
    timestampMs: commitTimeMs(next, before),
    parent: parent?.number,
    schemaId: schema['schema-id'],
    cause: next.cause,
    added: sizeOfFiles(added),
    deleted: sizeOfFiles(deleted),
    total: sizeOfFiles(files),
    replaced: (before?.manifests ?? [])
      .filter((manifest) => !manifests.includes(manifest))
      .map((manifest) => manifest.name),
    hasAllMetrics: true,
  };
  const deletedFiles = deleted.map(({ path, rows, bytes, iceberg }) => ({ path, rows, bytes, month: iceberg.month }));
  return { snapshot, manifests, deletedFiles };
}
