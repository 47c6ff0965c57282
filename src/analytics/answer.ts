// This folder answers questions about a lake with DuckDB: SQL, named questions, the HTML report, and DDL for Athena.
//
// What always holds:
// 1. An answer comes from one commit, even while a run publishes the next.
// 2. Nothing here writes to the lake. DuckDB is loaded only when a query needs it.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection, DuckDBMaterializedResult, Json } from '@duckdb/node-api';
import type { Commit } from '../commits/commit.js';
import type { CacheSettings } from '../config/cache-settings.js';
import { JobError, messageOf, UsageError } from '../errors/job-error.js';
import type { Moment } from '../formats/format.js';
import { withSnapshot } from '../lake/snapshot.js';
import type { Store } from '../store/store.js';
import { connect, type DuckDb, loadDuckDb } from './duckdb.js';
import { warningsOnLocalTime } from './local-time.js';
import { neededFiles } from './needed-files.js';
import type { Query } from './sql.js';
import { createViews } from './views.js';

export interface Answer {
  columns: { name: string; isNumeric: boolean }[];
  /** Rows, some at a time. A number that a double cannot hold exactly is text. */
  chunks: Iterable<Json[][]>;
}

const NUMERIC = /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+, ?\d+\))$/;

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
  const duck = await loadDuckDb();
  return withSnapshot(lake, at, async (snapshot) => {
    const folder = await mkdtemp(join(tmpdir(), 'sparkify-etl-'));
    const planner = await connect(duck, join(folder, 'plan'));
    const db = await connect(duck, join(folder, 'spill'));
    const interrupt = (): void => db.interrupt();
    signal.addEventListener('abort', interrupt);
    try {
      await createViews(db, snapshot, await neededFiles(planner, snapshot.commit, queries), join(folder, 'lake'), {
        signal,
        cache,
      });
      const answers: Answer[] = [];
      for (const query of queries) answers.push(toAnswer(duck, await runReadOnly(duck, db, query)));
      const warnings: string[] = [];
      for (const { sql } of queries) warnings.push(...(await warningsOnLocalTime(planner, sql)));
      return { answers, commit: snapshot.commit, warnings };
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof JobError) throw error;
      const message = messageOf(error)
        .replaceAll(join(folder, 'lake'), lake.location)
        .replace(/^Failed to extract statements: /, '');
      const sentence = message.split('\n\n')[0]!.replaceAll('\n', ' ');
      throw /^Out of Memory Error|^IO Error: (?!No files found)|\.parquet/.test(sentence)
        ? new JobError(sentence)
        : new UsageError(sentence);
    } finally {
      signal.removeEventListener('abort', interrupt);
      await rm(folder, { recursive: true, force: true });
    }
  });
}

/** CREATE only reaches the database in memory, and PIVOT needs it. */
async function runReadOnly(
  { StatementType }: DuckDb,
  db: DuckDBConnection,
  { sql, parameters }: Query,
): Promise<DuckDBMaterializedResult> {
  const statements = await db.extractStatements(sql);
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
