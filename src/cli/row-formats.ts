// The ways to write the rows of an answer as text.
import type { Json } from '@duckdb/node-api';
import { type Answer, objectsOf } from '../analytics/result.js';
import { printable } from '../telemetry/log.js';
import { guardFormula } from '../text.js';
import { alignRows, fitWidths } from './grid.js';

export interface TextStyle {
  /** Whether a `'` goes before a text that a spreadsheet would take for a formula. */
  guardFormulas: boolean;
  isTerminal: boolean;
}

export type RowFormat = (answer: Answer, style: TextStyle) => AsyncIterable<string>;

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
