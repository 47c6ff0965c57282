import stringWidth from 'string-width';
import { printable } from '../telemetry/log.js';

/** Columns lined up for a terminal, with no frame. */
export function grid(
  head: readonly string[],
  rows: readonly string[][],
  isNumeric: (column: number) => boolean,
): string {
  const lines = [head, ...rows];
  return alignRows(lines, fitWidths([], lines), isNumeric);
}

/** Widens the columns as far as some more rows need. */
export function fitWidths(widths: readonly number[], rows: readonly (readonly string[])[]): number[] {
  const fitted = [...widths];
  for (const row of rows)
    row.forEach((cell, column) => (fitted[column] = Math.max(fitted[column] ?? 0, widthOf(printable(cell)))));
  return fitted;
}

export function alignRows(
  rows: readonly (readonly string[])[],
  widths: readonly number[],
  isNumeric: (column: number) => boolean,
): string {
  const pad = (cell: string, column: number): string => {
    const room = ' '.repeat(widths[column]! - widthOf(cell));
    return isNumeric(column) ? room + cell : cell + room;
  };
  return rows.map((row) => row.map(printable).map(pad).join('  ').trimEnd()).join('\n');
}

const widthOf = (cell: string): number => (/^[ -~]*$/.test(cell) ? cell.length : stringWidth(cell));
