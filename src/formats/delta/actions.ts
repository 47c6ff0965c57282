import { digestOf } from '../../identity/digests.js';
import type { Table } from '../../tables/table.js';
import { definitionOf } from './definition.js';
import { deltaFolder } from './layout.js';
import { currentVersion, type DeltaFile, type DeltaHistory, type DeltaTables, type Version } from './versions.js';

/** One line of a log entry, or one row of a checkpoint, as the Delta protocol defines them. */
export type Action = Partial<Record<'commitInfo' | 'protocol' | 'metaData' | 'txn' | 'add' | 'remove', object>>;

const APP_ID = 'sparkify-etl';
/** No table features, so that every reader can open the tables. */
const PROTOCOL: Action = { protocol: { minReaderVersion: 1, minWriterVersion: 2 } };

/** What takes a table from the commit before to this one. */
export function entryActions(table: Table, { history, files }: DeltaTables): Action[] {
  const version = currentVersion(history);
  const added = new Set(history.added);
  const actions = [commitInfo(version), transaction(version)];
  // This may be the first entry of a table that was just added.
  if (version.number === history.definition.since) actions.push(PROTOCOL, metaData(table, history));
  const newFiles = files.filter(({ path }) => added.has(path));
  return [...actions, ...removals(table, version), ...additions(table, newFiles)];
}

/** The whole state of a table, with a tombstone for each file that only earlier versions have. */
export function checkpointActions(table: Table, { history, files }: DeltaTables): Action[] {
  const tombstones = history.versions.flatMap((version) => removals(table, version));
  const actions = [PROTOCOL, metaData(table, history), transaction(currentVersion(history))];
  return [...actions, ...tombstones, ...additions(table, files)];
}

/** Whether a log entry is the one that follows from this version. */
export function isEntryOf(entry: Buffer, { number, runId }: Version): boolean {
  try {
    const [first] = entry.toString().trimEnd().split('\n').map(parseLine);
    return first?.commitInfo?.sparkifyCommit === number && first.commitInfo.runId === runId;
  } catch {
    return false;
  }
}

interface ParsedLine {
  commitInfo?: { sparkifyCommit?: unknown; runId?: unknown };
}

const parseLine = (line: string): ParsedLine | null => JSON.parse(line) as ParsedLine | null;

function commitInfo({ number, runId, createdAt }: Version): Action {
  return {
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
  };
}

const transaction = ({ number }: Version): Action => ({ txn: { appId: APP_ID, version: number } });

function metaData(table: Table, { origin, retainDays }: DeltaHistory): Action {
  return {
    metaData: {
      id: asUuid(digestOf([origin.runId, origin.createdAt, table.name])),
      name: table.name,
      format: { provider: 'parquet', options: {} },
      createdTime: Date.parse(origin.createdAt),
      ...definitionOf(table, retainDays),
    },
  };
}

const asUuid = (hex: string): string => hex.replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12})/, '$1-$2-4$3-8$4-$5');

function additions(table: Table, files: readonly DeltaFile[]): Action[] {
  return files
    .filter(({ path }) => isFileOf(table, path))
    .map(({ path, bytes, delta: { partitionValues, stats, writtenMs } }) => ({
      add: { path: nameOf(path), partitionValues, size: bytes, modificationTime: writtenMs, dataChange: true, stats },
    }));
}

function removals(table: Table, { removed, createdAt }: Version): Action[] {
  return removed
    .filter((path) => isFileOf(table, path))
    .map((path) => ({ remove: { path: nameOf(path), deletionTimestamp: Date.parse(createdAt), dataChange: true } }));
}

const isFileOf = ({ name }: Table, path: string): boolean => path.startsWith(`${deltaFolder(name)}/`);

/** The job's file names have no character that a URI would escape. */
const nameOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
