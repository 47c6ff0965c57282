// The rows of an answer as an Excel workbook. What Excel's numbers or times would change is written as text.
import type { Json } from '@duckdb/node-api';
import type { CellValue } from 'hucre';
import type { Answer, AnswerColumn } from '../analytics/result.js';
import { UsageError } from '../errors.js';
import { formatCount } from '../text.js';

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
