import pMap from 'p-map';
import { DataError } from '../../errors.js';
import { locate, type Store } from '../../store/store.js';
import type { Table } from '../../tables/table.js';
import { currentVersion } from '../versions.js';
import {
  type Action,
  checkpointActions,
  encodeEntry,
  entryActions,
  fillerActions,
  isEntryOf,
  resyncActions,
} from './actions.js';
import {
  checkpointKey,
  checkpointsAmong,
  entryKey,
  keysInLog,
  lastCheckpointKey,
  listLog,
  newestVersionAmong,
} from './layout.js';
import { hasRightPointer, replayLog } from './replay.js';
import { type DeltaTables, newestLogVersion } from './versions.js';

const CHECKPOINT_EVERY = 10;

export const describeForeignEntry = (place: string): string =>
  `${place} is a Delta log entry that this job did not write, and only this job may write to its Delta tables. ` +
  'Stop the other writer. Then run with --overwrite to take its changes back, or choose another --output. ' +
  'If there is no other writer, the entry is damaged, which verify --repair mends.';

/** Shows a commit to Delta readers, once its files are in place. It can be repeated. */
export async function appendToLogs(lake: Store, tables: DeltaTables, overwrite: boolean): Promise<void> {
  const version = newestLogVersion(tables);
  const { history } = tables;
  const { isResync } = currentVersion(history);
  // Where the history has been ended, a checkpoint lets the entries before it go too.
  const hasEndedHistory = history.versions.length === 1;
  // The log of a table that is added starts at this version, which readers accept only with a checkpoint.
  const mayAddTable = history.definition.since === currentVersion(history).number;
  const isCheckpointDue =
    version > 0 && (version % CHECKPOINT_EVERY === 0 || hasEndedHistory || mayAddTable || isResync);
  const append = async (table: Table): Promise<void> => {
    const actions = isResync ? await catchUp(lake, table, tables) : entryActions(table, tables);
    const isOurs = await writeEntry(lake, table, tables, actions);
    if (!isOurs && !overwrite) throw new DataError(describeForeignEntry(locate(lake, entryKey(table.name, version))));
    if (isOurs && isCheckpointDue) await writeCheckpoint(lake, table, tables);
  };
  await pMap(tables.schema.tables, append, { concurrency: lake.concurrency });
}

/** The protocol forbids replacing an entry. So the log is filled up to this version, whose actions then put it right. */
async function catchUp(lake: Store, table: Table, tables: DeltaTables): Promise<Action[]> {
  const version = newestLogVersion(tables);
  const log = await listLog(lake, table.name);
  for (let next = newestVersionAmong(log) + 1; log.length > 0 && next < version; next++) {
    await lake.create(entryKey(table.name, next), encodeEntry(fillerActions(currentVersion(tables.history))));
    log.push(entryKey(table.name, next));
  }
  return resyncActions(table, tables, (await replayLog(lake, table.name, log, version - 1)).files);
}

/** Makes the current version readable again in each log that has lost a file. @param keys All in the Delta folder. */
export async function mendLogs(lake: Store, tables: DeltaTables, keys: readonly string[]): Promise<void> {
  const version = newestLogVersion(tables);
  const mend = async (table: Table): Promise<void> => {
    const log = keysInLog(table.name, keys);
    if (await isWhole(lake, table, log, version)) return;
    await writeEntry(lake, table, tables, entryActions(table, tables));
    await writeCheckpoint(lake, table, tables);
  };
  await pMap(tables.schema.tables, mend, { concurrency: lake.concurrency });
}

/** A reader starts at the checkpoint that `_last_checkpoint` names, or at version 0, and needs each entry from there. */
async function isWhole(lake: Store, { name }: Table, log: readonly string[], version: number): Promise<boolean> {
  const checkpoint = checkpointsAmong(log).at(-1);
  const present = new Set(log);
  for (let needed = checkpoint ?? 0; needed <= version; needed++) {
    if (!present.has(entryKey(name, needed))) return false;
  }
  return hasRightPointer(lake, name, log);
}

/** False if another writer has taken the version. */
async function writeEntry(lake: Store, table: Table, tables: DeltaTables, actions: Action[]): Promise<boolean> {
  const key = entryKey(table.name, newestLogVersion(tables));
  if (await lake.create(key, encodeEntry(actions))) return true;
  const found = await lake.get(key);
  return found !== undefined && isEntryOf(found, currentVersion(tables.history));
}

async function writeCheckpoint(lake: Store, table: Table, tables: DeltaTables): Promise<void> {
  const { encodeCheckpoint } = await import('./checkpoint.js');
  const version = newestLogVersion(tables);
  const actions = checkpointActions(table, tables);
  await lake.put(checkpointKey(table.name, version), encodeCheckpoint(actions));
  await lake.put(lastCheckpointKey(table.name), Buffer.from(JSON.stringify({ version, size: actions.length })));
}
