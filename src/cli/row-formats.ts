// The ways to write the rows of an answer: as a table, CSV or JSON, or as an Excel workbook.
import type { Json } from '@duckdb/node-api';
import type { CellValue } from 'hucre';
import { type Answer, type AnswerColumn, objectsOf } from '../analytics/result.js';
import { UsageError } from '../errors.js';
import { printable } from '../telemetry/log.js';
import { formatCount, guardFormula } from '../text.js';
import { alignRows, fitWidths } from './printing.js';

interface TextStyle {
  /** Whether a `'` goes before a text that a spreadsheet would take for a formula. */
  guardFormulas: boolean;
  isTerminal: boolean;
}

type RowFormat = (answer: Answer, style: TextStyle) => AsyncIterable<string>;

/** What `printable` escapes, JSON reads back as the same character. */
const jsonOf = (answer: Answer, rows: Json[][]): string[] =>
  objectsOf(answer, rows).map((object) => printable(JSON.stringify(object)));

export const ROW_FORMATS = {
  /** It reads the rows twice, first for the widths of the columns. */
  async *table({ columns, chunks }) {
    const cellOf = (cell: Json, column: number): string => (cell === null ? 'NULL' : columns[column]!.textOf(cell));
    async function* textChunks(): AsyncIterable<string[][]> {
      yield [columns.map(({ name }) => name)];
      for await (const rows of chunks()) yield rows.map((row) => row.map(cellOf));
    }
    let widths: number[] = [];
    for await (const rows of textChunks()) widths = fitWidths(widths, rows);
    for await (const rows of textChunks()) yield `${alignRows(rows, widths, (column) => columns[column]!.isNumeric)}\n`;
  },

  async *csv({ columns, chunks }, { guardFormulas, isTerminal }) {
    const { stringify } = await import('csv-stringify/sync');
    const safe = (text: string): string => {
      const shown = isTerminal ? printable(text) : text;
      return guardFormulas ? guardFormula(shown) : shown;
    };
    const cellOf = (cell: Json, column: number): string | null => {
      if (cell === null) return null;
      const { isNumeric, textOf } = columns[column]!;
      return isNumeric ? textOf(cell) : safe(textOf(cell));
    };
    // An empty text is quoted, and a null is not.
    const string = (value: string): { value: string; quoted_empty: boolean } => ({ value, quoted_empty: true });
    const options = { quoted_match: /\r/, cast: { string } };
    yield stringify([columns.map(({ name }) => safe(name))], options);
    for await (const rows of chunks()) {
      const cells = rows.map((row) => row.map(cellOf));
      yield stringify(cells, options);
    }
  },

  async *json(answer) {
    let separator = '\n';
    yield '[';
    for await (const rows of answer.chunks()) {
      yield separator + jsonOf(answer, rows).join(',\n');
      separator = ',\n';
    }
    yield '\n]\n';
  },

  async *jsonl(answer) {
    for await (const rows of answer.chunks()) yield `${jsonOf(answer, rows).join('\n')}\n`;
  },
} satisfies Record<string, RowFormat>;

/** One more row holds the columns' names. */
const MOST = { rows: 1_048_575, columns: 16_384, characters: 32_767 };
/** Excel keeps 15 digits. */
const LEAST_INEXACT_INTEGER = 1e15;
/** Excel's calendar is wrong before this day. */
const FIRST_DAY = '1900-03-01';
/** A time is shown as its zone's clocks have it, as Excel knows no zones. */
const DAY_AND_TIME = /^(\d{4}-\d\d-\d\d)(?: ([\d:.]+)(?:[-+][\d:]+)?)?$/;
/** Wide enough for a time, which Excel would otherwise show as ####. */
const COLUMN_WIDTH = 22;
/** The library escapes control characters, but neither these two nor a text that itself looks like an escape. */
const LEFT_UNESCAPED = /[\ufffe\uffff]|_(?=x[\da-fA-F]{4}_)/g;

/** What Excel's numbers or times would change is written as text. */
export async function* workbook({ columns, rowCount, chunks }: Answer): AsyncIterable<Uint8Array> {
  refuseAbove('rows', rowCount, 'The result');
  refuseAbove('columns', columns.length, 'The result');
  async function* rows(): AsyncIterable<CellValue[]> {
    for await (const chunk of chunks())
      for (const row of chunk) yield row.map((cell, index) => toCell(cell, columns[index]!));
  }
  const { writeXlsxStream } = await import('hucre/xlsx');
  yield* writeXlsxStream(rows(), {
    name: 'Answer',
    freezePane: { rows: 1 },
    columns: columns.map(({ name, type }) => ({
      header: toText(name, 'A name'),
      width: COLUMN_WIDTH,
      numFmt: chooseTimeFormat(type),
    })),
  });
}

function chooseTimeFormat(type: string): string | undefined {
  if (/^TIMESTAMP[\w ]*$/.test(type)) return 'yyyy-mm-dd hh:mm:ss';
  return type === 'DATE' ? 'yyyy-mm-dd' : undefined;
}

function toCell(cell: Json, { name, type, textOf }: AnswerColumn): CellValue {
  if (cell === null || typeof cell === 'boolean') return cell;
  if (typeof cell === 'number' && (type === 'DOUBLE' || Math.abs(cell) < LEAST_INEXACT_INTEGER)) return cell;
  const text = textOf(cell);
  const [, day = '', time = '00:00'] = (chooseTimeFormat(type) && DAY_AND_TIME.exec(text)) || [];
  return day >= FIRST_DAY ? new Date(`${day}T${time}Z`) : toText(text, `A value of ${name}`);
}

function toText(text: string, subject: string): string {
  refuseAbove('characters', text.length, subject);
  return text.replace(
    LEFT_UNESCAPED,
    (character) => `_x${character.charCodeAt(0).toString(16).padStart(4, '0').toUpperCase()}_`,
  );
}

function refuseAbove(unit: keyof typeof MOST, count: number, subject: string): void {
  if (count <= MOST[unit]) return;
  const [found, most] = [count, MOST[unit]].map(formatCount);
  throw new UsageError(
    `${subject} has ${found} ${unit}, and Excel takes ${most}. Select less, or write .csv or .parquet.`,
  );
}
