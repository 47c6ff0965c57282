// DuckDB, with a view of each table of one snapshot.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection, DuckDBMaterializedResult, Json } from '@duckdb/node-api';
import { explainFileError } from '../errors/file-errors.js';
import { JobError, messageOf, UsageError } from '../errors/job-error.js';
import type { Snapshot } from '../lake/snapshot.js';
import type { DownloadOptions } from './download.js';
import { connect, loadDuckDb, type DuckDb } from './duckdb.js';
import { warningsOnLocalTime } from './local-time.js';
import { neededFiles } from './needed-files.js';
import type { Query } from './sql.js';
import { createViews } from './views.js';

export interface Answer {
  columns: { name: string; isNumeric: boolean }[];
  /** Rows, some at a time. A number that a double cannot hold exactly is text. */
  chunks: Iterable<Json[][]>;
}

export interface DatabaseOptions extends DownloadOptions {
  /** More views, as a query for each name. */
  views?: Record<string, string>;
  /** Past this DuckDB spills to disk. Without it, it takes most of the machine's memory. */
  memoryBytes?: number;
}

const NUMERIC = /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+, ?\d+\))$/;

/** Opens a database for as long as `work` takes. It has only the files that `queries` can touch. */
export async function withDatabase<T>(
  snapshot: Snapshot,
  queries: readonly Query[],
  options: DatabaseOptions,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  const { signal, views = {} } = options;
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
    const files = await neededFiles(planner, snapshot.commit, queries, views).catch(explain);
    await createViews(db, snapshot, files, tablesFolder, options).catch(explain);
    for (const [name, sql] of Object.entries(views)) await db.run(`CREATE VIEW "${name}" AS ${sql}`);
    return await work(new Database(duck, db, planner, explain));
  } finally {
    signal.removeEventListener('abort', interrupt);
    await rm(folder, { recursive: true, force: true });
  }
}

/** A fault in the SQL is a UsageError. */
function explainSqlError(message: string): JobError {
  const sentence = message
    .replace(/^Failed to extract statements: /, '')
    .split('\n\n')[0]!
    .replaceAll('\n', ' ');
  const isOutsideSql = /^Out of Memory Error|^IO Error: (?!No files found)|\.parquet/.test(sentence);
  return isOutsideSql ? new JobError(sentence) : new UsageError(sentence);
}

export class Database {
  /** @param planner Has the tables' columns, and none of their rows. */
  constructor(
    private readonly duck: DuckDb,
    private readonly db: DuckDBConnection,
    private readonly planner: DuckDBConnection,
    private readonly explain: (error: unknown) => never,
  ) {}

  /** The rows of a query's last statement. */
  answer(query: Query): Promise<Answer> {
    return this.#runReadOnly(query).then((result) => toAnswer(this.duck, result), this.explain);
  }

  /** Counts the rows of one SELECT statement, and gives the first of them. */
  async sample(sql: string, limit: number): Promise<{ count: number; first: Record<string, Json>[] }> {
    const { db, duck } = this;
    try {
      const statements = await db.extractStatements(sql);
      if (statements.count !== 1 || (await statements.prepare(0)).statementType !== duck.StatementType.SELECT)
        throw new UsageError('It must be one SELECT statement.');
      // A table can spill to disk, which a result cannot. A stream would take an error for the end of the rows.
      await db.run(`CREATE OR REPLACE TEMP TABLE sampled AS\n${sql}`);
      const [[count]] = (await db.runAndReadAll('SELECT count(*) FROM sampled')).getRows() as [[bigint]];
      const answer = toAnswer(duck, await db.run(`FROM sampled LIMIT ${limit}`));
      return { count: Number(count), first: objectsOf(answer, [...answer.chunks].flat()) };
    } catch (error) {
      return this.explain(error);
    }
  }

  warningsOn({ sql }: Query): Promise<string[]> {
    return warningsOnLocalTime(this.planner, sql).catch(this.explain);
  }

  /** CREATE only reaches the database in memory, and PIVOT needs it. */
  async #runReadOnly({ sql, parameters }: Query): Promise<DuckDBMaterializedResult> {
    const { StatementType } = this.duck;
    const statements = await this.db.extractStatements(sql);
    let result: DuckDBMaterializedResult | undefined;
    for (let index = 0; index < statements.count; index++) {
      const statement = await statements.prepare(index);
      if (statement.statementType !== StatementType.SELECT && statement.statementType !== StatementType.CREATE) {
        throw new UsageError(
          `query only reads, so it does not run ${StatementType[statement.statementType]}. To keep a result, redirect --format csv to a file.`,
        );
      }
      if (parameters) statement.bind(parameters);
      result = await statement.run();
    }
    return result!;
  }
}

function toAnswer({ JsonDuckDBValueConverter }: DuckDb, result: DuckDBMaterializedResult): Answer {
  const types = result.columnTypes();
  const columns = result
    .deduplicatedColumnNames()
    .map((name, index) => ({ name, isNumeric: NUMERIC.test(String(types[index])) }));
  const asNumber = (cell: Json): Json => (typeof cell === 'string' && isExactAsDouble(cell) ? Number(cell) : cell);
  function* chunks(): Iterable<Json[][]> {
    for (let index = 0; index < result.chunkCount; index++) {
      const rows = result.getChunk(index).convertRows(JsonDuckDBValueConverter);
      yield rows.map((row) => row.map((cell, column) => (columns[column]!.isNumeric ? asNumber(cell) : cell)));
    }
  }
  return { columns, chunks: chunks() };
}

const isExactAsDouble = (text: string): boolean =>
  /^-?\d+$/.test(text) ? Number.isSafeInteger(Number(text)) : /^-?[\d.]{1,16}$/.test(text);

export const objectsOf = ({ columns }: Answer, rows: Json[][]): Record<string, Json>[] =>
  rows.map((row) => Object.fromEntries(columns.map(({ name }, column) => [name, row[column] ?? null])));
