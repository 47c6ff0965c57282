// What `query` and `ask` do. It has a file of its own, so that the library's types do not need those of DuckDB.
import type { Database } from '../analytics/answer.js';
import type { Commit } from '../ledger/commits/commit.js';
import type { ReadRequest } from './commands.js';
import { openLake, type Session } from './session.js';

/** Opens a database with the lake's tables for as long as `use` takes, which can thus stream a large answer. */
export async function withTables<T>(
  session: Session,
  sqlFor: (commit: Commit) => string,
  request: ReadRequest,
  use: (database: Database, sql: string) => Promise<T>,
): Promise<T> {
  const { toAnswerOptions, withLake } = await import('../analytics/answer.js');
  const options = toAnswerOptions(session, request);
  return withLake(
    await openLake(session),
    (commit) => [sqlFor(commit)],
    options,
    (database, commit) => use(database, sqlFor(commit)),
  );
}
