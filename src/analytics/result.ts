// Runs a SELECT, and turns its result into plain values that lose nothing. The result goes to a table first: a table can
// spill to disk, and every error of the query then comes before the first row is printed.
import type { DuckDBConnection, DuckDBPreparedStatement, DuckDBValueConverter, Json } from '@duckdb/node-api';
import { JobError, UsageError } from '../errors.js';
import type { DuckDb } from './duckdb.js';
import { onlyReads, respellType } from './sql.js';
import { offsetsIn } from './time-zone.js';

/** Holds the latest result, in the columns c0, c1 and so on. */
export const ANSWER_TABLE = 'sparkify_answer';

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

export async function runSelect(duck: DuckDb, db: DuckDBConnection, select: string, timeZone = 'UTC'): Promise<Answer> {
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
    columns.push(columnOf(duck, repeats > 0 ? `${name}:${repeats}` : name, type));
    values.push(`#${index + 1}${type === givenType ? '' : `::${type}`} AS c${index}`);
  }
  await db.run(`CREATE OR REPLACE TEMP TABLE ${ANSWER_TABLE} AS SELECT ${values.join()} FROM (\n${select}\n)`);
  const rowCount = Number((await db.runAndReadAll(`SELECT count(*) FROM ${ANSWER_TABLE}`)).value(0, 0));

  const converter = converterFor(duck, timeZone);
  const asNumber = (cell: Json): Json => (typeof cell === 'string' && isExactAsDouble(cell) ? Number(cell) : cell);
  async function* chunks(): AsyncIterable<Json[][]> {
    let rowsRead = 0;
    for await (const chunk of await db.stream(`FROM ${ANSWER_TABLE}`)) {
      const rows = chunk.convertRows(converter);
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
export async function prepareStatement(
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

function columnOf(duck: DuckDb, name: string, type: string): AnswerColumn {
  const intervalText = (cell: Json): string => {
    const { months, days, micros } = cell as { months: number; days: number; micros: string };
    return duck.intervalValue(months, days, BigInt(micros)).toString();
  };
  return { name, type, isNumeric: NUMERIC.test(type), textOf: type === 'INTERVAL' ? intervalText : plainText };
}

/** The library would write every time with the offset that this machine has today. */
function converterFor(duck: DuckDb, timeZone: string): DuckDBValueConverter<Json> {
  const offsetAt = offsetsIn(timeZone);
  return (value, type, converter) => {
    if (!(value instanceof duck.DuckDBTimestampTZValue) || !value.isFinite)
      return duck.JsonDuckDBValueConverter(value, type, converter);
    const { seconds, text } = offsetAt(Number(value.micros / 1000n));
    return `${new duck.DuckDBTimestampValue(value.micros + BigInt(seconds) * 1_000_000n).toString()}${text}`;
  };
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
