import Table from 'cli-table3';
import { printable } from '../telemetry/log.js';

const LINES = ['top', 'top-mid', 'top-left', 'top-right', 'bottom', 'bottom-mid', 'bottom-left', 'bottom-right'];
const EDGES = ['left', 'left-mid', 'mid', 'mid-mid', 'right', 'right-mid'];
const CHARS = { ...Object.fromEntries([...LINES, ...EDGES].map((name) => [name, ''])), middle: '  ' };

/** Columns lined up for a terminal, with no frame. */
export function grid(
  head: readonly string[],
  rows: readonly string[][],
  isNumeric: (column: number) => boolean,
): string {
  const table = new Table({
    chars: CHARS,
    style: { 'padding-left': 0, 'padding-right': 0, head: [], border: [] },
    colAligns: head.map((_, column) => (isNumeric(column) ? 'right' : 'left')),
  });
  for (const row of [head, ...rows]) table.push(row.map(printable));
  return table.toString().replace(/ +$/gm, '');
}

/** Quoted so that a suggested command can be pasted into a shell. */
export const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${printable(text).replaceAll("'", "'\\''")}'`;
