import pMap from 'p-map';
import { DataError } from '../../errors/job-error.js';
import { locate, type Store } from '../../store/store.js';
import type { Table } from '../../tables/table.js';
import { checkpointActions, entryActions, isEntryOf } from './actions.js';
import { checkpointKey, checkpointsAmong, entryKey, keysInLog, lastCheckpointKey } from './layout.js';
import { currentVersion, type DeltaTables, logVersion } from './versions.js';

const CHECKPOINT_EVERY = 10;

export class ForeignWriterError extends DataError {
  constructor(place: string) {
    super(
      `${place} is a Delta log entry that this job did not write, and only this job may write to its Delta tables. ` +
        'Stop the other writer. Then run with --overwrite to discard its changes, or choose another --output.',
    );
  }
}

const newestLogVersion = ({ history }: DeltaTables): number => logVersion(history, currentVersion(history));

/** Shows a commit to Delta readers, once its files are in place. It can be repeated. */
export async function appendToLogs(lake: Store, tables: DeltaTables): Promise<void> {
  const version = newestLogVersion(tables);
  const { history } = tables;
  // Where the history has been ended, a checkpoint lets the entries before it go too.
  const hasEndedHistory = history.versions.length === 1;
  // The log of a table that is added starts at this version, which readers accept only with a checkpoint.
  const mayAddTable = history.definition.since === currentVersion(history).number;
  const isCheckpointDue = version > 0 && (version % CHECKPOINT_EVERY === 0 || hasEndedHistory || mayAddTable);
  const append = async (table: Table): Promise<void> => {
    await writeEntry(lake, table, tables);
    if (isCheckpointDue) await writeCheckpoint(lake, table, tables);
  };
  await pMap(tables.schema.tables, append, { concurrency: lake.concurrency });
}

/** Makes the current version readable again in each log that has lost a file. @param keys All in the Delta folder. */
export async function mendLogs(lake: Store, tables: DeltaTables, keys: readonly string[]): Promise<void> {
  const version = newestLogVersion(tables);
  const mend = async (table: Table): Promise<void> => {
    const log = keysInLog(table.name, keys);
    if (await isWhole(lake, table, log, version)) return;
    await writeEntry(lake, table, tables);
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
  if (checkpoint === undefined) return !present.has(lastCheckpointKey(name));
  const pointer = (await lake.get(lastCheckpointKey(name)))?.toString() ?? '';
  return /"version":\s*(\d+)/.exec(pointer)?.[1] === String(checkpoint);
}

async function writeEntry(lake: Store, table: Table, tables: DeltaTables): Promise<void> {
  const key = entryKey(table.name, newestLogVersion(tables));
  const lines = entryActions(table, tables).map((action) => `${JSON.stringify(action)}\n`);
  if (await lake.create(key, Buffer.from(lines.join('')))) return;
  const found = await lake.get(key);
  if (!found || !isEntryOf(found, currentVersion(tables.history))) throw new ForeignWriterError(locate(lake, key));
}

async function writeCheckpoint(lake: Store, table: Table, tables: DeltaTables): Promise<void> {
  const { encodeCheckpoint } = await import('./checkpoint.js');
  const version = newestLogVersion(tables);
  const actions = checkpointActions(table, tables);
  await lake.put(checkpointKey(table.name, version), encodeCheckpoint(actions));
  await lake.put(lastCheckpointKey(table.name), Buffer.from(JSON.stringify({ version, size: actions.length })));
}
