// Runs a SELECT, and turns its result into plain values that lose nothing. The result goes to a table first: a table can
// spill to disk, and every error of the query then comes before the first row is printed.
import type * as duckdb from '@duckdb/node-api';
import type { DuckDBConnection, DuckDBPreparedStatement, Json } from '@duckdb/node-api';
import { JobError, UsageError } from '../errors.js';
import { quotedName, sqlText } from '../publish/sql.js';
import { onlyReads, parseQuery, respellType } from './sql.js';

export type DuckDb = typeof duckdb;

/** Holds the latest result, in the columns c0, c1 and so on. */
const ANSWER_TABLE = 'sparkify_answer';

export interface AnswerColumn {
  name: string;
  /** As DuckDB spells it. */
  type: string;
  isNumeric: boolean;
  /** A value of the column that is not null, as a table or CSV shows it. */
  textOf: (cell: Json) => string;
}

export interface Answer {
  columns: AnswerColumn[];
  rowCount: number;
  /** Rows, some at a time, until the next query is run. A number that a double cannot hold exactly is text. */
  chunks: () => AsyncIterable<Json[][]> | Iterable<Json[][]>;
}

const NUMERIC = /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+, ?\d+\))$/;

/** Runs the statements that `parseQuery` allows. */
export async function runQuery(duck: DuckDb, db: DuckDBConnection, sql: string): Promise<Answer> {
  const { creates, select } = parseQuery(sql);
  for (const create of creates) await (await prepareStatement(duck, db, create)).run();
  const statement = await prepareStatement(duck, db, select);
  if (statement.parameterCount > 0)
    throw new UsageError(`$${statement.parameterName(1)} has no value. Write it in the SQL.`);
  const columns: AnswerColumn[] = [];
  const values: string[] = [];
  const timesSeen = new Map<string, number>();
  for (let index = 0; index < statement.columnCount; index++) {
    const name = statement.columnName(index);
    const repeats = timesSeen.get(name) ?? 0;
    timesSeen.set(name, repeats + 1);
    const givenType = String(statement.columnType(index));
    const type = withNamedFields(givenType);
    columns.push(describeColumn(duck, repeats > 0 ? `${name}:${repeats}` : name, type));
    values.push(`${cast(`#${index + 1}`, givenType, type)} AS c${index}`);
  }
  await db.run(`CREATE OR REPLACE TEMP TABLE ${ANSWER_TABLE} AS SELECT ${values.join()} FROM (\n${select}\n)`);
  const rowCount = Number((await db.runAndReadAll(`SELECT count(*) FROM ${ANSWER_TABLE}`)).value(0, 0));

  const fetched = columns.map(({ type }, index) => cast(`c${index}`, type, withZonedTimesAsText(type)));
  const asNumber = (cell: Json): Json => (typeof cell === 'string' && isExactAsDouble(cell) ? Number(cell) : cell);
  async function* chunks(): AsyncIterable<Json[][]> {
    let rowsRead = 0;
    for await (const chunk of await db.stream(`SELECT ${fetched.join()} FROM ${ANSWER_TABLE}`)) {
      const rows = chunk.convertRows(duck.JsonDuckDBValueConverter);
      rowsRead += rows.length;
      yield rows.map((row) => row.map((cell, column) => (columns[column]!.isNumeric ? asNumber(cell) : cell)));
    }
    // The library takes an error in a stream for the end of its rows.
    if (rowsRead < rowCount) throw new JobError(`DuckDB stopped after ${rowsRead} of ${rowCount} rows. Run again.`);
  }
  return { columns, rowCount, chunks };
}

/**
 * Prepares a SELECT or a CREATE, and refuses whatever else DuckDB finds the text to be. A PIVOT is several statements,
 * and the last can be prepared only once the others have run.
 */
async function prepareStatement(
  { StatementType }: DuckDb,
  db: DuckDBConnection,
  sql: string,
): Promise<DuckDBPreparedStatement> {
  const statements = await db.extractStatements(sql);
  for (let index = 0; ; index++) {
    const statement = await statements.prepare(index);
    const type = statement.statementType;
    if (type !== StatementType.SELECT && type !== StatementType.CREATE) throw onlyReads(StatementType[type]);
    if (index === statements.count - 1) return statement;
    await statement.run();
  }
}

const cast = (value: string, from: string, to: string): string => (from === to ? value : `${value}::${to}`);

/** DuckDB writes a time with the offset that its zone had then. The Node library would take this machine's of today. */
const withZonedTimesAsText = (type: string): string =>
  respellType(type, (word) => (word === 'TIMESTAMP WITH TIME ZONE' ? 'VARCHAR' : word));

/** The fields of a row such as (1, 'a') have no names, which tables, JSON and Parquet all need. */
function withNamedFields(type: string): string {
  let unnamed = 0;
  return respellType(type, (word) => (word === '""' ? `v${++unnamed}` : word));
}

const plainText = (cell: Json): string => (typeof cell === 'string' ? cell : JSON.stringify(cell));

export const textColumn = (name: string): AnswerColumn => ({
  name,
  type: 'VARCHAR',
  isNumeric: false,
  textOf: plainText,
});

function describeColumn(duck: DuckDb, name: string, type: string): AnswerColumn {
  const intervalText = (cell: Json): string => {
    const { months, days, micros } = cell as { months: number; days: number; micros: string };
    return duck.intervalValue(months, days, BigInt(micros)).toString();
  };
  return { name, type, isNumeric: NUMERIC.test(type), textOf: type === 'INTERVAL' ? intervalText : plainText };
}

const isExactAsDouble = (text: string): boolean =>
  /^-?\d+$/.test(text) ? Number.isSafeInteger(Number(text)) : /^-?[\d.]{1,16}$/.test(text);

export const objectsOf = ({ columns }: Answer, rows: Json[][]): Record<string, Json>[] =>
  rows.map((row) => Object.fromEntries(columns.map(({ name }, column) => [name, row[column] ?? null])));

export async function allObjectsOf(answer: Answer): Promise<Record<string, Json>[]> {
  const objects: Record<string, Json>[] = [];
  for await (const rows of answer.chunks()) objects.push(...objectsOf(answer, rows));
  return objects;
}

const HUGE_INTEGER = { storedAs: 'DECIMAL(38, 0)', tooMuch: /\d{39}/ };

/**
 * The types that DuckDB would not write exactly, each with the text of the values that Parquet cannot hold. A 128-bit
 * integer, which is what `sum` gives, would be a double. Parquet's intervals are unsigned, in 32 bits of milliseconds.
 */
const LIMITED_TYPES = new Map([
  ['HUGEINT', HUGE_INTEGER],
  ['UHUGEINT', HUGE_INTEGER],
  ['INTERVAL', { storedAs: 'INTERVAL', tooMuch: /-|\.\d{4}|\d{4}:/ }],
]);

/** Writes the latest result. */
export async function writeParquet(db: DuckDBConnection, { columns }: Answer, path: string): Promise<void> {
  const select: string[] = [];
  for (const [index, { name, type }] of columns.entries()) {
    const exactType = await findExactType(db, `c${index}`, type);
    select.push(`${cast(`c${index}`, type, exactType)} AS ${quotedName(name)}`);
  }
  await db.run(`COPY (SELECT ${select.join()} FROM ${ANSWER_TABLE}) TO ${sqlText(path)} (FORMAT parquet)`);
}

/** A type in which Parquet holds all of a column's values. That is text where nothing else will do. */
async function findExactType(db: DuckDBConnection, column: string, type: string): Promise<string> {
  let exactType = type;
  for (const [limited, { storedAs, tooMuch }] of LIMITED_TYPES) {
    if (!type.includes(limited)) continue;
    const isTooMuch = `regexp_matches(${column}::VARCHAR, ${sqlText(tooMuch.source)})`;
    const { rowCount } = await db.run(`SELECT 1 FROM ${ANSWER_TABLE} WHERE ${isTooMuch} LIMIT 1`);
    const replacement = rowCount > 0 ? 'VARCHAR' : storedAs;
    exactType = respellType(exactType, (word) => (word === limited ? replacement : word));
  }
  return exactType;
}
