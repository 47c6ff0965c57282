// This folder answers questions about a lake with DuckDB: SQL, named questions, and the HTML report.
//
// What always holds:
// 1. An answer comes from one commit, even while a run publishes the next.
// 2. Nothing here writes to the lake. DuckDB is loaded only when a query needs it.
import type { CacheSettings } from '../config/schema.js';
import type { Commit } from '../ledger/commits/commit.js';
import type { Moment } from '../publish/format.js';
import { withSnapshot } from '../publish/snapshot.js';
import type { Store } from '../store/store.js';
import { type Database, withDatabase } from './database.js';
import { loadDuckDb } from './duckdb.js';

export interface AnswerOptions {
  signal: AbortSignal;
  cache?: CacheSettings;
  /** Without it, the newest commit. */
  at?: Moment;
  timeZone?: string;
  memoryBytes?: number;
}

/** Opens one commit for as long as `work` takes. @param queriesFor Gives all the queries that `work` will run. */
export async function withLake<T>(
  lake: Store,
  queriesFor: (commit: Commit) => readonly string[],
  options: AnswerOptions,
  work: (database: Database, commit: Commit) => Promise<T>,
): Promise<T> {
  await loadDuckDb();
  const forAnalyst = { ...options, mayReadFiles: true };
  return withSnapshot(lake, options.at, (snapshot) =>
    withDatabase(snapshot, queriesFor(snapshot.commit), forAnalyst, (database) => work(database, snapshot.commit)),
  );
}
