// The files of a Delta table's log: writing them, and comparing them with the lake's commits. A run reads a log as a
// Delta reader does only when the two have parted. Where a function takes `log`, that is the keys in one table's log.
import { isDeepStrictEqual } from 'node:util';
import type { Commit } from '../../ledger/commits/commit.js';
import { listAll, type Store } from '../../store/store.js';
import type { Table } from '../../tables/table.js';
import {
  type Action,
  type AddedFile,
  checkpointActions,
  currentVersion,
  decodeEntry,
  defineTable,
  type Definition,
  deltaFolder,
  encodeEntry,
  entryActions,
  fillerActions,
  isEntryOf,
  logVersion,
  resyncActions,
} from './actions.js';

const CHECKPOINT_EVERY = 10;

const logFolder = (table: string): string => `${deltaFolder(table)}/_delta_log`;
const versionKey = (table: string, version: number): string => `${logFolder(table)}/${`${version}`.padStart(20, '0')}`;
const entryKey = (table: string, version: number): string => `${versionKey(table, version)}.json`;
const checkpointKey = (table: string, version: number): string => `${versionKey(table, version)}.checkpoint.parquet`;
/** A reader starts at the checkpoint that this file names, or at version 0, and needs each entry from there. */
const pointerKey = (table: string): string => `${logFolder(table)}/_last_checkpoint`;

export const keysInLog = (table: string, keys: readonly string[]): string[] =>
  keys.filter((key) => key.startsWith(`${logFolder(table)}/`));

const listLog = async (lake: Store, table: string): Promise<string[]> =>
  (await listAll(lake, logFolder(table))).map(({ key }) => key);

/** The version that a file in a log belongs to, whoever wrote it, or NaN. On a disk Spark adds `.NAME.crc` files. */
const parseVersion = (key: string): number => Number(/\/_delta_log\/\.?(\d{20})\.[^/]+$/.exec(key)?.[1]);

/** -1 where there is none. */
export const newestVersionAmong = (keys: readonly string[]): number =>
  keys.map(parseVersion).reduce((newest, version) => (version > newest ? version : newest), -1);

/** The newest version with a checkpoint, or -1. */
const newestCheckpoint = (log: readonly string[], upTo = Infinity): number =>
  newestVersionAmong(log.filter((key) => /\.checkpoint\.(.+\.)?parquet$/.test(key) && parseVersion(key) <= upTo));

/** Shows a commit to a table's readers. If another writer has taken its version, it resolves to that entry's key. */
export async function appendToLog(lake: Store, commit: Commit, table: Table): Promise<string | undefined> {
  const { versions, definition } = commit.delta!;
  const { isResync } = currentVersion(commit);
  const version = logVersion(commit);
  const key = entryKey(table.name, version);
  const actions = isResync ? await catchUp(lake, commit, table) : entryActions(commit, table);
  if (!(await lake.create(key, encodeEntry(actions))) && !isEntryOf(await lake.get(key), commit)) return key;

  // Where the history has been ended, a checkpoint lets the entries before it go too.
  const hasEndedHistory = versions.length === 1;
  // The log of a table that is added starts at this version, which readers accept only with a checkpoint.
  const mayAddTable = definition.since === commit.number;
  if (version > 0 && (version % CHECKPOINT_EVERY === 0 || hasEndedHistory || mayAddTable || isResync))
    await writeCheckpoint(lake, commit, table);
  return undefined;
}

/** The protocol forbids replacing an entry. So the log is filled up to this version, whose actions then put it right. */
async function catchUp(lake: Store, commit: Commit, table: Table): Promise<Action[]> {
  const version = logVersion(commit);
  const log = await listLog(lake, table.name);
  for (let next = newestVersionAmong(log) + 1; log.length > 0 && next < version; next++) {
    await lake.create(entryKey(table.name, next), encodeEntry(fillerActions(commit)));
    log.push(entryKey(table.name, next));
  }
  return resyncActions(commit, table, (await replayLog(lake, table.name, log, version - 1)).files);
}

async function writeCheckpoint(lake: Store, commit: Commit, table: Table): Promise<void> {
  const { encodeCheckpoint } = await import('./checkpoint.js');
  const version = logVersion(commit);
  const actions = checkpointActions(commit, table);
  await lake.put(checkpointKey(table.name, version), encodeCheckpoint(actions));
  await lake.put(pointerKey(table.name), Buffer.from(JSON.stringify({ version, size: actions.length })));
}

/** Makes the current version readable again, if the log has lost a file. */
export async function mendLog(lake: Store, commit: Commit, table: Table, keys: readonly string[]): Promise<void> {
  const version = logVersion(commit);
  const log = keysInLog(table.name, keys);
  const present = new Set(log);
  let needed = Math.max(0, newestCheckpoint(log));
  while (present.has(entryKey(table.name, needed))) needed++;
  if (needed > version && (await hasRightPointer(lake, table.name, log))) return;
  await lake.create(entryKey(table.name, version), encodeEntry(entryActions(commit, table)));
  await writeCheckpoint(lake, commit, table);
}

async function hasRightPointer(lake: Store, table: string, log: readonly string[]): Promise<boolean> {
  const checkpoint = newestCheckpoint(log);
  if (checkpoint < 0) return !log.includes(pointerKey(table));
  const pointer = (await lake.get(pointerKey(table)))?.toString() ?? '';
  return /^\{"version":\s*(\d+),\s*"size":\s*\d+(,.*)?\}\s*$/s.exec(pointer)?.[1] === String(checkpoint);
}

/** What lies before the newest checkpoint from which the oldest readable version can be rebuilt. */
export function expiredInLog(log: readonly string[], oldestVersion: number): string[] {
  const cutOff = newestCheckpoint(log, oldestVersion);
  return log.filter((key) => parseVersion(key) < cutOff);
}

/** Another writer can only add to a log's end, and no commit is made past its entry. So one entry has to be read. */
export async function findUnknownInLog(
  lake: Store,
  commit: Commit | undefined,
  table: string,
  keys: readonly string[],
): Promise<string[]> {
  const log = keysInLog(table, keys);
  if (!commit?.delta || !commit.schema.tables.some(({ name }) => name === table)) return log;
  const version = logVersion(commit);
  const entry = await lake.get(entryKey(table, version));
  const lastKnown = entry && !isEntryOf(entry, commit) ? version - 1 : version;
  return log.filter((key) => parseVersion(key) > lastKnown);
}

interface LogState {
  /** By their paths in the log. */
  files: Map<string, AddedFile>;
  metaData?: Definition;
  /** The files of the log that were needed, and are damaged or missing. */
  damaged: Set<string>;
}

export async function replayLog(lake: Store, table: string, log: readonly string[], upTo: number): Promise<LogState> {
  const state: LogState = { files: new Map(), damaged: new Set() };
  const apply = (key: string, actions: Action[] | undefined): void => {
    if (!actions) state.damaged.add(key);
    for (const { remove } of actions ?? []) if (remove) state.files.delete((remove as AddedFile).path);
    for (const { add, metaData } of actions ?? []) {
      if (add) state.files.set((add as AddedFile).path, add as AddedFile);
      if (metaData) state.metaData = metaData as Definition;
    }
  };
  // Another writer's checkpoint can be in several parts, and is then passed over.
  const inOnePart = log.filter((key) => key.endsWith('.checkpoint.parquet'));
  const start = newestCheckpoint(inOnePart, upTo);
  if (start >= 0) {
    const { decodeCheckpoint } = await import('./checkpoint.js');
    const bytes = await lake.get(checkpointKey(table, start));
    apply(checkpointKey(table, start), bytes && (await decodeCheckpoint(bytes)));
  }
  for (let version = start + 1; version <= upTo; version++) {
    const key = entryKey(table, version);
    apply(key, log.includes(key) ? decodeEntry(await lake.get(key)) : undefined);
  }
  return state;
}

/** The files of a table's log that fail their checksum, or that lead a reader to other files than the commit has. */
export async function findLogDamage(lake: Store, commit: Commit, table: Table): Promise<string[]> {
  const { name } = table;
  const version = logVersion(commit);
  const log = await listLog(lake, name);
  const checkpoint = newestCheckpoint(log);
  const state = await replayLog(lake, name, log, version);
  const { damaged } = state;
  // Time travel reads the entries before the checkpoint too, and that of its own version has to be there.
  const listed = log.filter((key) => key === entryKey(name, parseVersion(key))).map(parseVersion);
  for (const needed of new Set([...listed, checkpoint, version])) {
    const key = entryKey(name, needed);
    if (needed >= 0 && needed <= version && !decodeEntry(await lake.get(key))) damaged.add(key);
  }
  if (!(await hasRightPointer(lake, name, log))) damaged.add(pointerKey(name));
  if (damaged.size > 0 || isStateOf(state, commit, table)) return [...damaged];
  // Without the newest checkpoint and the current entry, the log is written again from the commit.
  return [entryKey(name, version), ...(checkpoint < 0 ? [] : [checkpointKey(name, checkpoint)])];
}

function isStateOf({ files, metaData }: LogState, commit: Commit, table: Table): boolean {
  const describe = ({ path, size, partitionValues, stats }: AddedFile): string =>
    JSON.stringify([path, Number(size), partitionValues ?? {}, stats]);
  const expected = checkpointActions(commit, table).flatMap(({ add }) => (add ? [describe(add as AddedFile)] : []));
  const { schemaString, partitionColumns } = defineTable(table, commit.delta!.retainDays);
  return (
    isDeepStrictEqual([...files.values()].map(describe).sort(), expected.sort()) &&
    isDeepStrictEqual([metaData?.schemaString, metaData?.partitionColumns ?? []], [schemaString, partitionColumns])
  );
}
