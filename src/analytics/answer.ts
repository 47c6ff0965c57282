// This folder answers questions about a lake with DuckDB: SQL, named questions, and the HTML report.
//
// What always holds:
// 1. An answer comes from one commit, even while a run publishes the next.
// 2. Nothing here writes to the lake. DuckDB is loaded only when a query needs it.
import { join } from 'node:path';
import type { DuckDBConnection, Json } from '@duckdb/node-api';
import type { CacheSettings, Settings } from '../config/schema.js';
import { MIB } from '../config/setting.js';
import { codeOf, JobError, messageOf, UsageError } from '../errors.js';
import { type Commit, keyOfFile } from '../ledger/commits/commit.js';
import { isForLackOfEvents } from '../publish/catalog/event-views.js';
import { type Moment, type Snapshot, withSnapshot } from '../publish/snapshot.js';
import { sqlText } from '../publish/sql.js';
import { memoryMib } from '../runner/limits.js';
import type { Store } from '../store/store.js';
import { makeTempFolder, provideFiles } from './download.js';
import { parseMoment, parseZone } from './filters.js';
import { type Answer, type DuckDb, objectsOf, runQuery, writeParquet } from './result.js';
import { chooseZone, countStatements } from './sql.js';
import { createViewsOfFiles, findNeededFiles, listSchemas, PLANNER_SETTINGS, type ViewOptions } from './views.js';

export interface DatabaseOptions extends ViewOptions {
  signal: AbortSignal;
  /** Without it, no file from S3 is kept. */
  cache?: CacheSettings;
  /** Past this DuckDB spills to disk. Without it, it takes most of the machine's memory. */
  memoryBytes?: number;
  /** Whether SQL may read any local file, as its author could anyway. Otherwise it reaches only the database's folder. */
  mayReadFiles?: boolean;
}

export interface AnswerOptions extends DatabaseOptions {
  /** Without it, the newest commit. */
  at?: Moment;
}

export function toAnswerOptions(
  { signal, settings }: { signal: AbortSignal; settings: Settings },
  { at, timeZone }: { at?: string | number; timeZone?: string },
): AnswerOptions {
  return {
    signal,
    cache: settings.cache,
    at: at === undefined ? undefined : parseMoment(String(at)),
    timeZone: timeZone === undefined ? undefined : parseZone(timeZone),
    // DuckDB's limit does not cover all that it takes, and the rows that are being written need room too.
    memoryBytes: (memoryMib() * MIB) / 2,
  };
}

export interface Database {
  /** Runs the statements that `parseQuery` allows. */
  answer: (sql: string) => Promise<Answer>;
  /** Writes the same rows to a Parquet file. */
  parquet: (sql: string, path: string) => Promise<void>;
  /** Counts the rows of one SELECT statement, and gives the first of them. */
  sample: (sql: string, limit: number) => Promise<{ count: number; first: Record<string, Json>[] }>;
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

/** Opens a database with a view of each table for as long as `work` takes. It has only the files that `queries` can touch. */
export async function withDatabase<T>(
  snapshot: Snapshot,
  queries: readonly string[],
  given: DatabaseOptions,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  const { timeZone, adapt } = chooseZone(queries, given.timeZone);
  const options = { ...given, timeZone };
  const { signal, cache } = options;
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
    const schemas = listSchemas(commit, queries);
    const files = await findNeededFiles(planner, schemas, queries.map(adapt), options).catch(explain);
    const assertUnchanged = await provideFiles(snapshot, files, tablesFolder, signal, cache).catch(explain);
    await createViewsOfFiles(db, schemas, new Set(files.map(keyOfFile)), tablesFolder, options).catch(explain);
    const answer = async (sql: string): Promise<Answer> => {
      // DuckDB's parser has the better words for a syntax error.
      await db.extractStatements(sql).catch(explain);
      const result = await runQuery(duck, db, adapt(sql)).catch(explain);
      await assertUnchanged().catch(explain);
      return result;
    };
    return await work({
      answer,
      parquet: async (sql, path) => writeParquet(db, await answer(sql), path).catch(explain),
      async sample(sql, limit) {
        // What it created would be left for the next query.
        if (countStatements(sql) !== 1) throw new UsageError('It must be one SELECT statement.');
        const result = await answer(sql);
        for await (const rows of result.chunks())
          return { count: result.rowCount, first: objectsOf(result, rows.slice(0, limit)) };
        return { count: 0, first: [] };
      },
    });
  } catch (error) {
    signal.throwIfAborted();
    throw error;
  } finally {
    signal.removeEventListener('abort', interrupt);
    for (const connection of [planner, db]) connection.closeSync();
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

export async function loadDuckDb(): Promise<DuckDb> {
  try {
    return await import('@duckdb/node-api');
  } catch (error) {
    const cause = /MODULE_NOT_FOUND/.test(codeOf(error) ?? '')
      ? 'is not installed here'
      : `did not load (${messageOf(error)})`;
    throw new UsageError(
      `This command needs DuckDB, which ${cause}. Run "npm install @duckdb/node-api" where sparkify-etl is installed.`,
    );
  }
}

/** An empty database that loads no extension and no stored secret, spills below `folder`, and takes no more settings. */
async function connect(
  { DuckDBInstance }: DuckDb,
  folder: string,
  { memoryBytes, mayReadFiles, timeZone = 'UTC' }: DatabaseOptions,
  settings: Record<string, string> = {},
): Promise<DuckDBConnection> {
  const instance = await DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    temp_directory: join(folder, 'spill'),
    ...settings,
  });
  const db = await instance.connect();
  // The database now lasts as long as its connection.
  instance.closeSync();
  await db.run(`SET allow_persistent_secrets = false; SET TimeZone = ${sqlText(timeZone)}`);
  if (memoryBytes) await db.run(`SET memory_limit = '${Math.floor(memoryBytes)} bytes'`);
  if (!mayReadFiles) await db.run(`SET allowed_directories = [${sqlText(folder)}]; SET enable_external_access = false`);
  await db.run('SET lock_configuration = true');
  return db;
}
