import { checksumOf, digestOf } from '../../identity.js';
import type { Table } from '../../tables/table.js';
import { currentVersion, type Version } from '../versions.js';
import { definitionOf } from './definition.js';
import { deltaFolder } from './layout.js';
import type { DeltaFile, DeltaHistory, DeltaTables, RemovedFacts } from './versions.js';

/** One line of a log entry, or one row of a checkpoint, as the Delta protocol defines them. */
export type Action = Partial<Record<'commitInfo' | 'protocol' | 'metaData' | 'txn' | 'add' | 'remove', object>>;

/** The fields of an `add` action that the job reads back. */
export interface AddedFile {
  /** Relative to the table's folder. */
  path: string;
  size: number | bigint;
  partitionValues: Record<string, string>;
  stats?: string;
  deletionVector?: object | null;
}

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
  return [...actions, ...removals(table, version, history.removedFacts), ...additions(table, newFiles)];
}

/** What takes a table to this commit from whatever its log says, with these files in it. */
export function resyncActions(
  table: Table,
  { history, files }: DeltaTables,
  inLog: ReadonlyMap<string, AddedFile>,
): Action[] {
  const version = currentVersion(history);
  const own = files.filter(({ path }) => isFileOf(table, path));
  const names = new Set(own.map(({ path }) => nameInLog(path)));

  // A file is known by its name together with its deletion vector, and none of the job's has one.
  const isWanted = ({ path, deletionVector }: AddedFile): boolean => names.has(path) && !deletionVector;
  const unwanted = [...inLog.values()].filter((file) => !isWanted(file));
  const lacking = own.filter(({ path }) => !inLog.has(nameInLog(path)) || !isWanted(inLog.get(nameInLog(path))!));
  return [
    commitInfo(version),
    transaction(version),
    PROTOCOL,
    metaData(table, history),
    ...unwanted.map(({ path, deletionVector, size, partitionValues }) =>
      removal(version, { path, deletionVector }, { size: Number(size), partitionValues: partitionValues ?? {} }),
    ),
    ...additions(table, lacking),
  ];
}

/** A version that changes nothing, and keeps one table's numbers in step with those of another. */
export const fillerActions = ({ createdAt }: Version): Action[] => [
  { commitInfo: { timestamp: Date.parse(createdAt), operation: 'EMPTY', operationParameters: {}, engineInfo: APP_ID } },
];

const CHECKSUM_MEMBER = /,"sparkifyChecksum":"(\w*)"/;

/** The first action is a `commitInfo`, which gets the checksum of all the rest. */
export function encodeEntry(actions: readonly Action[]): Buffer {
  const text = actions.map((action) => `${JSON.stringify(action)}\n`).join('');
  return Buffer.from(text.replace('}}\n', `,"sparkifyChecksum":"${checksumOf(text)}"}}\n`));
}

/** Undefined for an entry that is damaged. One from before format 3, or another writer's, has no checksum. */
export function decodeEntry(entry: Buffer): Action[] | undefined {
  const text = entry.toString();
  const checksum = CHECKSUM_MEMBER.exec(text)?.[1];
  if (checksum !== undefined && checksum !== checksumOf(text.replace(CHECKSUM_MEMBER, ''))) return undefined;
  try {
    return text
      .trimEnd()
      .split('\n')
      .map((line) => (JSON.parse(line) as Action | null) ?? {});
  } catch {
    return undefined;
  }
}

/** The whole state of a table, with a tombstone for each file that only earlier versions have. */
export function checkpointActions(table: Table, { history, files }: DeltaTables): Action[] {
  const tombstones = history.versions.flatMap((version) => removals(table, version));
  const actions = [PROTOCOL, metaData(table, history), transaction(currentVersion(history))];
  return [...actions, ...tombstones, ...additions(table, files)];
}

/** Whether a log entry is the one that follows from this version. */
export function isEntryOf(entry: Buffer, { number, runId }: Version): boolean {
  const info = decodeEntry(entry)?.[0]?.commitInfo as { sparkifyCommit?: unknown; runId?: unknown } | undefined;
  return info?.sparkifyCommit === number && info.runId === runId;
}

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
      add: {
        path: nameInLog(path),
        partitionValues,
        size: bytes,
        modificationTime: writtenMs,
        dataChange: true,
        stats,
      },
    }));
}

/** A checkpoint's tombstones serve only to find files that can be deleted, and need no facts. */
function removals(table: Table, version: Version, facts?: readonly RemovedFacts[]): Action[] {
  return version.removed.flatMap((path, index) =>
    isFileOf(table, path) ? [removal(version, { path: nameInLog(path) }, facts?.[index])] : [],
  );
}

function removal(
  { createdAt }: Version,
  file: Pick<AddedFile, 'path' | 'deletionVector'>,
  facts?: RemovedFacts,
): Action {
  const extended = facts && { extendedFileMetadata: true, ...facts };
  return { remove: { ...file, deletionTimestamp: Date.parse(createdAt), dataChange: true, ...extended } };
}

const isFileOf = ({ name }: Table, path: string): boolean => path.startsWith(`${deltaFolder(name)}/`);

/** The job's file names have no character that a URI would escape. */
export const nameInLog = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
