// DuckDB, with a view of each table of one snapshot.
import { join } from 'node:path';
import type { DuckDBConnection, Json } from '@duckdb/node-api';
import { JobError, messageOf, UsageError } from '../errors.js';
import type { Snapshot } from '../publish/snapshot.js';
import { type DownloadOptions, makeTempFolder, provideFiles } from './download.js';
import { connect, type ConnectOptions, type DuckDb, loadDuckDb } from './duckdb.js';
import { isForLackOfEvents } from '../publish/catalog/event-views.js';
import { neededFiles, PLANNER_SETTINGS } from './needed-files.js';
import { writeParquet } from './parquet-export.js';
import { type Answer, objectsOf, prepareStatement, runSelect } from './result.js';
import { blankComments, countStatements, parseQuery } from './sql.js';
import { keepingZones, needsZonedTimes, refuseConversionAfterCast, refuseConversionViaUtc } from './time-zone.js';
import { createViews, rowsInFiles, type ViewOptions } from './views.js';

export interface DatabaseOptions extends ConnectOptions, DownloadOptions, ViewOptions {}

/** Opens a database for as long as `work` takes. It has only the files that `queries` can touch. */
export async function withDatabase<T>(
  snapshot: Snapshot,
  queries: readonly string[],
  given: DatabaseOptions,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  const uncommented = queries.map(blankComments);
  uncommented.forEach(given.timeZone ? refuseConversionViaUtc : refuseConversionAfterCast);
  const addsZone = !given.timeZone && uncommented.some(needsZonedTimes);
  const adapt = (sql: string): string => (addsZone ? keepingZones(blankComments(sql)) : sql);
  const options = addsZone ? { ...given, timeZone: 'UTC' } : given;
  const { signal, timeZone } = options;
  const { commit } = snapshot;
  const duck = await loadDuckDb();
  const { folder, remove } = await makeTempFolder();
  const tablesFolder = join(folder, 'lake');
  const explain = (error: unknown): never => {
    signal.throwIfAborted();
    if (error instanceof JobError) throw error;
    throw explainSqlError(messageOf(error).replaceAll(tablesFolder, snapshot.lake.location));
  };
  const planner = await connect(duck, join(folder, 'plan'), options, PLANNER_SETTINGS);
  const db = await connect(duck, folder, options);
  const interrupt = (): void => db.interrupt();
  signal.addEventListener('abort', interrupt);
  try {
    const files = await neededFiles(planner, commit, queries.map(adapt), options).catch(explain);
    const assertUnchanged = await provideFiles(snapshot, files, tablesFolder, options).catch(explain);
    const needed = new Set(files);
    await createViews(db, commit, (table) => rowsInFiles(commit, table, needed, tablesFolder), options).catch(explain);
    return await work(new Database({ duck, db, timeZone, adapt, explain, assertUnchanged }));
  } finally {
    signal.removeEventListener('abort', interrupt);
    remove();
  }
}

/** A fault in the SQL is a UsageError. */
function explainSqlError(message: string): JobError {
  if (isForLackOfEvents(message))
    return new UsageError('This needs the table events, which the lake does not have. A run with --events adds it.');
  const sentence = message
    .replace(/^Failed to extract statements: /, '')
    .split('\n\n')[0]!
    .replaceAll('\n', ' ');
  const isOutsideSql = /^Out of Memory Error|^IO Error: (?!No files found)|^(?!Permission Error).*\.parquet/.test(
    sentence,
  );
  return isOutsideSql ? new JobError(sentence) : new UsageError(sentence);
}

interface OpenDatabase {
  duck: DuckDb;
  db: DuckDBConnection;
  timeZone: string | undefined;
  adapt: (sql: string) => string;
  explain: (error: unknown) => never;
  assertUnchanged: () => Promise<void>;
}

export class Database {
  constructor(private readonly open: OpenDatabase) {}

  /** Runs the statements that `parseQuery` allows. */
  async answer(sql: string): Promise<Answer> {
    const { duck, db, timeZone, adapt, explain, assertUnchanged } = this.open;
    try {
      // DuckDB's parser has the better words for a syntax error.
      await db.extractStatements(sql);
      const { creates, select } = parseQuery(adapt(sql));
      for (const create of creates) await (await prepareStatement(duck, db, create)).run();
      const answer = await runSelect(duck, db, select, timeZone);
      await assertUnchanged();
      return answer;
    } catch (error) {
      return explain(error);
    }
  }

  /** Writes the same rows to a Parquet file. */
  async parquet(sql: string, path: string): Promise<void> {
    const { columns } = await this.answer(sql);
    await writeParquet(this.open.db, columns, path).catch(this.open.explain);
  }

  /** Counts the rows of one SELECT statement, and gives the first of them. */
  async sample(sql: string, limit: number): Promise<{ count: number; first: Record<string, Json>[] }> {
    // What it created would be left for the next query.
    if (countStatements(sql) !== 1) throw new UsageError('It must be one SELECT statement.');
    const answer = await this.answer(sql);
    for await (const rows of answer.chunks())
      return { count: answer.rowCount, first: objectsOf(answer, rows.slice(0, limit)) };
    return { count: 0, first: [] };
  }
}
