import type { Formats } from '../config/format-settings.js';
import { logVersion, readableVersions } from '../formats/delta/versions.js';
import type { Store } from '../store/store.js';
import { TABLE_NAMES } from '../tables/schema.js';
import type { DrainReport } from '../telemetry/drain-report.js';
import type { RunReport } from '../telemetry/run-report.js';
import { CommitLog } from '../commits/commit-log.js';
import { type Commit, formatsOf, type History, sizeOfTable, type TableSize } from '../commits/commit.js';
import { readErased } from './erased.js';
import { recentReports } from './reports.js';
import type { Holder } from './holder.js';
import { lockHolder } from './lock.js';

const RECENT_RUNS = 10;

export interface CommitStatus {
  number: number;
  createdAt: string;
  isPublished: boolean;
  tables: Record<string, TableSize>;
  formats: Formats;
  /** The commit's version in the Delta logs, and how far back `--at` reaches. */
  delta?: { version: number; oldestCommit: number; retainDays: number };
}

export interface Status {
  commit: CommitStatus | null;
  /** Whether the lake keeps the rows of missing files, and the files whose rows it keeps or holds. */
  missingInput: Pick<History, 'keeps' | 'kept' | 'held'> | null;
  /** How many ids are remembered as erased. */
  erasedUsers: number;
  lock: Holder | null;
  /** The newest first. */
  runs: (RunReport | DrainReport)[];
}

export async function readStatus(store: Store): Promise<Status> {
  const [latest, erased, holder, runs, drains] = await Promise.all([
    new CommitLog<Commit>(store).latest(),
    readErased(store),
    lockHolder(store),
    recentReports<RunReport>(store, 'run', RECENT_RUNS),
    recentReports<DrainReport>(store, 'drain', RECENT_RUNS),
  ]);
  const history = latest?.commit.history;
  return {
    commit: latest ? statusOf(latest) : null,
    missingInput: history ? { keeps: history.keeps, kept: history.kept, held: history.held } : null,
    erasedUsers: erased.marks.length,
    lock: holder ? { runId: holder.runId, host: holder.host, pid: holder.pid, since: holder.since } : null,
    runs: [...runs, ...drains].sort((a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt)),
  };
}

function statusOf({ commit, isPublished }: { commit: Commit; isPublished: boolean }): CommitStatus {
  const { number, createdAt, parts, delta } = commit;
  return {
    number,
    createdAt,
    isPublished,
    tables: Object.fromEntries(TABLE_NAMES.map((name) => [name, sizeOfTable(parts, name)])),
    formats: formatsOf(commit),
    delta: delta && {
      version: logVersion(delta, commit),
      oldestCommit: readableVersions(delta, Date.now())[0]!.number,
      retainDays: delta.retainDays,
    },
  };
}
