// Turns DuckDB's result into plain values that lose nothing.
import type { DuckDBMaterializedResult, DuckDBValueConverter, Json } from '@duckdb/node-api';
import type { DuckDb } from './duckdb.js';
import { offsetsIn } from './time-zone.js';

export interface AnswerColumn {
  name: string;
  isNumeric: boolean;
  /** A value of the column that is not null, as a table or CSV shows it. */
  textOf: (cell: Json) => string;
}

export interface Answer {
  columns: AnswerColumn[];
  /** Rows, some at a time. A number that a double cannot hold exactly is text. */
  chunks: Iterable<Json[][]>;
}

const NUMERIC = /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+, ?\d+\))$/;

export function toAnswer(duck: DuckDb, result: DuckDBMaterializedResult, timeZone = 'UTC'): Answer {
  const types = result.columnTypes();
  const columns = result.deduplicatedColumnNames().map((name, index) => columnOf(duck, name, String(types[index])));
  const converter = converterFor(duck, timeZone);
  const asNumber = (cell: Json): Json => (typeof cell === 'string' && isExactAsDouble(cell) ? Number(cell) : cell);
  function* chunks(): Iterable<Json[][]> {
    for (let index = 0; index < result.chunkCount; index++) {
      const rows = result.getChunk(index).convertRows(converter);
      yield rows.map((row) => row.map((cell, column) => (columns[column]!.isNumeric ? asNumber(cell) : cell)));
    }
  }
  return { columns, chunks: chunks() };
}

export const plainText = (cell: Json): string => (typeof cell === 'string' ? cell : JSON.stringify(cell));

function columnOf(duck: DuckDb, name: string, type: string): AnswerColumn {
  const intervalText = (cell: Json): string => {
    const { months, days, micros } = cell as { months: number; days: number; micros: string };
    return duck.intervalValue(months, days, BigInt(micros)).toString();
  };
  return { name, isNumeric: NUMERIC.test(type), textOf: type === 'INTERVAL' ? intervalText : plainText };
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

export const allObjectsOf = (answer: Answer): Record<string, Json>[] => objectsOf(answer, [...answer.chunks].flat());
