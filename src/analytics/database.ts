// DuckDB, with a view of each table of one snapshot.
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection, DuckDBMaterializedResult, Json } from '@duckdb/node-api';
import { explainFileError } from '../errors/file-errors.js';
import { JobError, messageOf, UsageError } from '../errors/job-error.js';
import type { Snapshot } from '../lake/snapshot.js';
import { provideFiles, type DownloadOptions } from './download.js';
import { connect, loadDuckDb, type DuckDb } from './duckdb.js';
import { isForLackOfEvents } from './event-views.js';
import { warningsOnLocalTime } from './local-time.js';
import { neededFiles } from './needed-files.js';
import { writeParquet } from './parquet-export.js';
import { allObjectsOf, toAnswer, type Answer } from './result.js';
import type { Query } from './sql.js';
import { createViews, rowsInFiles, type ViewOptions } from './views.js';

export interface DatabaseOptions extends DownloadOptions, ViewOptions {
  /** Past this DuckDB spills to disk. Without it, it takes most of the machine's memory. */
  memoryBytes?: number;
}

/** Opens a database for as long as `work` takes. It has only the files that `queries` can touch. */
export async function withDatabase<T>(
  snapshot: Snapshot,
  queries: readonly Query[],
  options: DatabaseOptions,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  const { signal, timeZone } = options;
  const { commit } = snapshot;
  const duck = await loadDuckDb();
  const folder = await mkdtemp(join(tmpdir(), 'sparkify-etl-')).catch((error: unknown) => {
    throw explainFileError(error, 'make a temporary folder in', tmpdir());
  });
  const tablesFolder = join(folder, 'lake');
  const explain = (error: unknown): never => {
    signal.throwIfAborted();
    if (error instanceof JobError) throw error;
    throw explainSqlError(messageOf(error).replaceAll(tablesFolder, snapshot.lake.location));
  };
  const planner = await connect(duck, join(folder, 'plan'));
  const db = await connect(duck, join(folder, 'spill'));
  const interrupt = (): void => db.interrupt();
  signal.addEventListener('abort', interrupt);
  try {
    if (options.memoryBytes) await db.run(`SET memory_limit = '${Math.floor(options.memoryBytes)} bytes'`);
    const files = await neededFiles(planner, commit, queries, options).catch(explain);
    await provideFiles(snapshot, files, tablesFolder, options).catch(explain);
    const needed = new Set(files);
    await createViews(db, commit, (table) => rowsInFiles(commit, table, needed, tablesFolder), options).catch(explain);
    return await work(new Database({ duck, db, planner, folder, timeZone, explain }));
  } finally {
    signal.removeEventListener('abort', interrupt);
    await rm(folder, { recursive: true, force: true });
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
  const isOutsideSql = /^Out of Memory Error|^IO Error: (?!No files found)|\.parquet/.test(sentence);
  return isOutsideSql ? new JobError(sentence) : new UsageError(sentence);
}

interface OpenDatabase {
  duck: DuckDb;
  db: DuckDBConnection;
  /** Has the tables' columns, and none of their rows. */
  planner: DuckDBConnection;
  /** For temporary files. */
  folder: string;
  timeZone: string | undefined;
  explain: (error: unknown) => never;
}

export class Database {
  constructor(private readonly open: OpenDatabase) {}

  /** The rows of a query's last statement. */
  answer(query: Query): Promise<Answer> {
    const { duck, timeZone, explain } = this.open;
    return this.#runReadOnly(query).then((result) => toAnswer(duck, result, timeZone), explain);
  }

  /** The same rows, as a Parquet file. */
  async parquet(query: Query): Promise<Buffer> {
    const { db, folder, explain } = this.open;
    const path = join(folder, 'answer.parquet');
    const result = await this.#runReadOnly(query).catch(explain);
    await writeParquet(db, result, path).catch(explain);
    return readFile(path);
  }

  /** Counts the rows of one SELECT statement, and gives the first of them. */
  async sample(sql: string, limit: number): Promise<{ count: number; first: Record<string, Json>[] }> {
    const { db, duck, explain } = this.open;
    try {
      const statements = await db.extractStatements(sql);
      if (statements.count !== 1 || (await statements.prepare(0)).statementType !== duck.StatementType.SELECT)
        throw new UsageError('It must be one SELECT statement.');
      // A table can spill to disk, which a result cannot. A stream would take an error for the end of the rows.
      await db.run(`CREATE OR REPLACE TEMP TABLE sampled AS\n${sql}`);
      const [[count]] = (await db.runAndReadAll('SELECT count(*) FROM sampled')).getRows() as [[bigint]];
      const answer = toAnswer(duck, await db.run(`FROM sampled LIMIT ${limit}`));
      return { count: Number(count), first: allObjectsOf(answer) };
    } catch (error) {
      return explain(error);
    }
  }

  warningsOn({ sql }: Query): Promise<string[]> {
    const { planner, timeZone, explain } = this.open;
    return warningsOnLocalTime(planner, sql, timeZone).catch(explain);
  }

  /** CREATE only reaches the database in memory, and PIVOT needs it. */
  async #runReadOnly({ sql, parameters }: Query): Promise<DuckDBMaterializedResult> {
    const { StatementType } = this.open.duck;
    const statements = await this.open.db.extractStatements(sql);
    let result: DuckDBMaterializedResult | undefined;
    for (let index = 0; index < statements.count; index++) {
      const statement = await statements.prepare(index);
      if (statement.statementType !== StatementType.SELECT && statement.statementType !== StatementType.CREATE) {
        throw new UsageError(
          `query only reads, so it does not run ${StatementType[statement.statementType]}. To keep a result, give --out.`,
        );
      }
      if (parameters) statement.bind(parameters);
      result = await statement.run();
    }
    return result!;
  }
}
