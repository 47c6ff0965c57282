import pMap from 'p-map';
import type { Cause, Commit } from '../ledger/commits/commit.js';
import { LakeLog, type LogEntry, type StoredCommit } from '../ledger/commits/log.js';
import { DamagedFileError, FORMAT } from '../ledger/commits/own-files.js';
import type { Store } from '../store/store.js';
import type { Changes } from '../telemetry/run-report.js';
import { changedPartitions } from './changes.js';
import { latestSnapshot } from './snapshot.js';

/** One commit, as `log` shows it. */
export interface LoggedCommit extends Pick<Commit, 'createdAt' | 'runId' | 'restores'> {
  commit: number;
  cause: Cause;
  changes: Changes;
}

/** The commits after `since`, the newest first. */
export async function readLog(lake: Store, since: number): Promise<LoggedCommit[]> {
  const newest = (await latestSnapshot(lake)).commit.number;
  const log = new LakeLog(lake);
  const numbers = Array.from({ length: Math.max(0, newest - since) }, (_, index) => newest - index);
  const read = async (commit: number): Promise<LoggedCommit> => {
    const { createdAt, runId, cause = 'run', restores, changes } = await readLogEntry(log, commit);
    return { commit, createdAt, runId, cause, restores, changes: changes! };
  };
  return pMap(numbers, read, { concurrency: lake.concurrency });
}

export async function readLogEntry(log: LakeLog, number: number): Promise<LogEntry> {
  const stored = await log.readStored(number);
  if (!stored) throw new DamagedFileError(log.store, log.keyOf(number));
  return logEntryOf(log, stored);
}

/** An older format recorded no changes and no plays by day, so its partitions are compared with the commit before. */
export async function logEntryOf(log: LakeLog, stored: StoredCommit): Promise<LogEntry> {
  const { number, runId, createdAt, cause = 'run', restores } = stored;
  const changes = stored.changes ?? {
    days: [],
    partitions: changedPartitions(await log.readIfWhole(number - 1), stored as Commit),
  };
  return { format: FORMAT, number, runId, createdAt, cause, restores, changes };
}
