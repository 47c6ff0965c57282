// The ways to write the rows of an answer as text.
import type { Json } from '@duckdb/node-api';
import { objectsOf, type Answer } from '../analytics/result.js';
import { printable } from '../telemetry/log.js';
import { guardFormula } from '../text/spreadsheet.js';
import { grid } from './grid.js';

export interface TextStyle {
  /** Whether a `'` goes before a text that a spreadsheet would take for a formula. */
  guardFormulas: boolean;
  isTerminal: boolean;
}

export type RowFormat = (answer: Answer, style: TextStyle) => Iterable<string> | AsyncIterable<string>;

/** What `printable` escapes, JSON reads back as the same character. */
const jsonOf = (answer: Answer, rows: Json[][]): string[] =>
  objectsOf(answer, rows).map((object) => printable(JSON.stringify(object)));

export const ROW_FORMATS = {
  table({ columns, chunks }) {
    const cellOf = (cell: Json, column: number): string => (cell === null ? 'NULL' : columns[column]!.textOf(cell));
    const rows = [...chunks].flat().map((row) => row.map(cellOf));
    const names = columns.map(({ name }) => name);
    return [`${grid(names, rows, (column) => columns[column]!.isNumeric)}\n`];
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
    for (const rows of chunks) {
      const cells = rows.map((row) => row.map(cellOf));
      yield stringify(cells, options);
    }
  },

  *json(answer) {
    let separator = '\n';
    yield '[';
    for (const rows of answer.chunks) {
      if (rows.length === 0) continue;
      yield separator + jsonOf(answer, rows).join(',\n');
      separator = ',\n';
    }
    yield '\n]\n';
  },

  *jsonl(answer) {
    for (const rows of answer.chunks) if (rows.length > 0) yield `${jsonOf(answer, rows).join('\n')}\n`;
  },
} satisfies Record<string, RowFormat>;
