import type { Store } from '../store/store.js';
import { TABLE_NAMES } from '../tables/star.js';
import type { DrainReport, RunReport } from '../telemetry/report.js';
import { CommitLog } from './commit-log.js';
import { type Commit, sizeOfTable, type TableSize } from './commit.js';
import { recentReports } from './history.js';
import type { Holder } from './holder.js';
import { lockHolder } from './lock.js';

const RECENT_RUNS = 10;

export interface Status {
  commit: { number: number; createdAt: string; isPublished: boolean; tables: Record<string, TableSize> } | null;
  lock: Holder | null;
  /** The newest first. */
  runs: (RunReport | DrainReport)[];
}

export async function readStatus(store: Store): Promise<Status> {
  const [latest, holder, runs, drains] = await Promise.all([
    new CommitLog<Commit>(store).latest(),
    lockHolder(store),
    recentReports<RunReport>(store, 'run', RECENT_RUNS),
    recentReports<DrainReport>(store, 'drain', RECENT_RUNS),
  ]);
  const tables = Object.fromEntries(TABLE_NAMES.map((name) => [name, sizeOfTable(latest?.commit.parts ?? [], name)]));
  return {
    commit: latest
      ? { number: latest.commit.number, createdAt: latest.commit.createdAt, isPublished: latest.isPublished, tables }
      : null,
    lock: holder ? { runId: holder.runId, host: holder.host, pid: holder.pid, since: holder.since } : null,
    runs: [...runs, ...drains].sort((a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt)),
  };
}
