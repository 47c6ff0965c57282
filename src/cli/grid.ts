import stringWidth from 'string-width';
import { printable } from '../telemetry/log.js';

/** Columns lined up for a terminal, with no frame. */
export function grid(
  head: readonly string[],
  rows: readonly string[][],
  isNumeric: (column: number) => boolean,
): string {
  const lines = [head, ...rows].map((row) => row.map(printable));
  const widths = head.map((_, column) => lines.reduce((widest, line) => Math.max(widest, widthOf(line[column]!)), 0));
  const pad = (cell: string, column: number): string => {
    const room = ' '.repeat(widths[column]! - widthOf(cell));
    return isNumeric(column) ? room + cell : cell + room;
  };
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}

const widthOf = (cell: string): number => (/^[ -~]*$/.test(cell) ? cell.length : stringWidth(cell));
