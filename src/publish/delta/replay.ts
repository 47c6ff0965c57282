// Reads a table's log as any Delta reader does. A run never needs to, unless the log and the commits have parted.

import { isDeepStrictEqual } from 'node:util';
import type { TableFile } from '../../ledger/commits/commit.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { listAll, type Store } from '../../store/store.js';
import type { Table } from '../../tables/table.js';
import { surveyedFile } from '../format.js';
import { type Action, type AddedFile, checkpointActions, decodeEntry, nameInLog } from './actions.js';
import { type Definition, definitionOf } from './definition.js';
import {
  checkpointKey,
  checkpointsAmong,
  deltaFolder,
  entryKey,
  keysInLog,
  lastCheckpointKey,
  listLog,
  newestVersionAmong,
  versionOfKey,
} from './layout.js';
import { type DeltaTables, newestLogVersion } from './versions.js';

export interface LogState {
  /** By their paths in the log. */
  files: Map<string, AddedFile>;
  metaData?: Definition;
  /** The files of the log that were needed, and are damaged or missing. */
  damaged: string[];
}

/** @param log The keys of the table's log. */
export async function replayLog(lake: Store, table: string, log: readonly string[], upTo: number): Promise<LogState> {
  const state: LogState = { files: new Map(), damaged: [] };
  const apply = (key: string, actions: Action[] | undefined): void => {
    if (!actions) state.damaged.push(key);
    for (const { remove } of actions ?? []) if (remove) state.files.delete((remove as AddedFile).path);
    for (const { add, metaData } of actions ?? []) {
      if (add) state.files.set((add as AddedFile).path, add as AddedFile);
      if (metaData) state.metaData = metaData as Definition;
    }
  };
  const start = checkpointsAmong(log).findLast(
    (version) => version <= upTo && log.includes(checkpointKey(table, version)),
  );
  if (start !== undefined) {
    const { decodeCheckpoint } = await import('./checkpoint.js');
    const bytes = await lake.get(checkpointKey(table, start));
    apply(checkpointKey(table, start), bytes && (await decodeCheckpoint(bytes)));
  }
  for (let version = (start ?? -1) + 1; version <= upTo; version++) {
    const key = entryKey(table, version);
    const entry = log.includes(key) ? await lake.get(key) : undefined;
    apply(key, entry && decodeEntry(entry));
  }
  return state;
}

/** Where the log cannot tell which files count, it gives them all, which is too many rows and not too few. */
export async function surveyTable(lake: Store, table: string): Promise<TableFile[]> {
  const objects = await listAll(lake, deltaFolder(table));
  const log = keysInLog(
    table,
    objects.map(({ key }) => key),
  );
  const { files, damaged } = await replayLog(lake, table, log, newestVersionAmong(log));
  const isTrusted = log.length > 0 && damaged.length === 0;
  const own = objects.filter(({ key }) => commitOfFile(key) && (!isTrusted || files.has(nameInLog(key))));
  return own.map((object) => {
    const partitionValues = files.get(nameInLog(object.key))?.partitionValues ?? {};
    return { ...surveyedFile(object), delta: { partitionValues, stats: '', writtenMs: object.modifiedMs } };
  });
}

/** The files of a table's log that fail their checksum, or that lead a reader to other files than the commit has. */
export async function findLogDamage(lake: Store, table: Table, tables: DeltaTables): Promise<string[]> {
  const { name } = table;
  const version = newestLogVersion(tables);
  const log = await listLog(lake, name);
  const state = await replayLog(lake, name, log, version);
  const damaged = new Set(state.damaged);
  const ofCheckpoint = checkpointsAmong(log)
    .slice(-1)
    .map((newest) => entryKey(name, newest));
  for (const key of [...log, ...ofCheckpoint, entryKey(name, version)]) {
    if (versionOfKey(key)! > version || key !== entryKey(name, versionOfKey(key) ?? -1)) continue;
    const entry = await lake.get(key);
    if (!entry || !decodeEntry(entry)) damaged.add(key);
  }
  if (!(await hasRightPointer(lake, name, log))) damaged.add(lastCheckpointKey(name));
  if (damaged.size > 0 || isStateOf(state, table, tables)) return [...damaged];
  // Without the newest checkpoint and the current entry, the log is written again from the commit.
  return [
    entryKey(name, version),
    ...checkpointsAmong(log)
      .slice(-1)
      .map((newest) => checkpointKey(name, newest)),
  ];
}

function isStateOf({ files, metaData }: LogState, table: Table, tables: DeltaTables): boolean {
  const factsOf = ({ path, size, partitionValues, stats }: AddedFile): string =>
    JSON.stringify([path, Number(size), partitionValues ?? {}, stats]);
  const expected = checkpointActions(table, tables).flatMap(({ add }) => (add ? [factsOf(add as AddedFile)] : []));
  const { schemaString, partitionColumns } = definitionOf(table, tables.history.retainDays);
  return (
    isDeepStrictEqual([...files.values()].map(factsOf).sort(), expected.sort()) &&
    isDeepStrictEqual([metaData?.schemaString, metaData?.partitionColumns ?? []], [schemaString, partitionColumns])
  );
}

/** A reader starts at the checkpoint that `_last_checkpoint` names. */
export async function hasRightPointer(lake: Store, table: string, log: readonly string[]): Promise<boolean> {
  const checkpoint = checkpointsAmong(log).at(-1);
  if (checkpoint === undefined) return !log.includes(lastCheckpointKey(table));
  const pointer = (await lake.get(lastCheckpointKey(table)))?.toString() ?? '';
  return /^\{"version":\s*(\d+),\s*"size":\s*\d+(,.*)?\}\s*$/s.exec(pointer)?.[1] === String(checkpoint);
}
