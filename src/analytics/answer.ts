// This folder answers questions about a lake with DuckDB: SQL, named questions, the HTML report, and DDL for Athena.
//
// What always holds:
// 1. An answer comes from one commit, even while a run publishes the next.
// 2. Nothing here writes to the lake. DuckDB is loaded only when a query needs it.

import type { Commit } from '../commits/commit.js';
import type { CacheSettings } from '../config/cache-settings.js';
import type { Moment } from '../formats/format.js';
import { withSnapshot } from '../lake/snapshot.js';
import type { Store } from '../store/store.js';
import { withDatabase, type Answer } from './database.js';
import { loadDuckDb } from './duckdb.js';
import type { Query } from './sql.js';

export interface AnswerOptions {
  cache?: CacheSettings;
  /** Without it, the newest commit. */
  at?: Moment;
}

/** Answers all the queries from one commit. */
export async function answer(
  lake: Store,
  queries: readonly Query[],
  signal: AbortSignal,
  { cache, at }: AnswerOptions = {},
): Promise<{ answers: Answer[]; commit: Commit; warnings: string[] }> {
  await loadDuckDb();
  return withSnapshot(lake, at, (snapshot) =>
    withDatabase(snapshot, queries, { signal, cache }, async (database) => {
      const answers: Answer[] = [];
      const warnings: string[] = [];
      for (const query of queries) {
        answers.push(await database.answer(query));
        warnings.push(...(await database.warningsOn(query)));
      }
      return { answers, commit: snapshot.commit, warnings };
    }),
  );
}
