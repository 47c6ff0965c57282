// The pieces of text that several commands print: aligned columns, lists of files, and what a commit changed.
import { createRequire } from 'node:module';
import type stringWidth from 'string-width';
import type { ReportedError } from '../api/reports.js';
import { groupBy, sumOf } from '../collections.js';
import type { TagInfo } from '../history/status.js';
import type { FileList, WaitingRequests } from '../ledger/requests.js';
import { printable } from '../telemetry/log.js';
import type { Changes, DayChange, TableSizes } from '../telemetry/run-report.js';
import { countOf, formatBytes, formatCount } from '../text.js';

export const print = (text: string): void => void process.stdout.write(`${text}\n`);

export const printJson = (value: object): void => print(JSON.stringify(value, null, process.stdout.isTTY ? 2 : 0));

/** Prints the report of a command, as JSON or in words, even if the command fails. @param describe Gives nothing to print nothing. */
export async function printOutcome<T extends object>(
  { json }: { json?: boolean },
  running: Promise<T>,
  describe: (report: T) => string | undefined,
): Promise<void> {
  const show = (report: T | undefined): void => {
    if (report && json) return printJson(report);
    const text = report && describe(report);
    if (text) print(text);
  };
  try {
    show(await running);
  } catch (error) {
    show((error as Partial<ReportedError<T>>).report);
    throw error;
  }
}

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

/** Loading it takes 20 ms, and ASCII never needs it. */
let library: { default: typeof stringWidth } | undefined;

function widthOf(cell: string): number {
  if (/^[ -~]*$/.test(cell)) return cell.length;
  library ??= createRequire(import.meta.url)('string-width') as { default: typeof stringWidth };
  return library.default(cell);
}

export function tableGrid(tables: Record<string, TableSizes>): string {
  const formats = Object.keys(Object.values(tables)[0]!.formats);
  const head = formats.length > 1 ? formats.flatMap((name) => [`${name} files`, 'size']) : ['files', 'size'];
  const lines = Object.entries(tables).map(([name, table]) => [
    name,
    formatCount(table.rows),
    ...Object.values(table.formats).flatMap(({ files, bytes }) => [formatCount(files), formatBytes(bytes)]),
  ]);
  return grid(['table', 'rows', ...head], lines, (column) => column > 0);
}

export function tagGrid(tags: readonly TagInfo[]): string {
  const lines = tags.map(({ name, commit, createdAt, rows }) => [
    name,
    String(commit),
    createdAt.replace(/\.\d+/, ''),
    formatCount(rows.songplays ?? 0),
  ]);
  return grid(['tag', 'commit', 'time', 'plays'], lines, (column) => column === 1 || column === 3);
}

const SHOWN = { days: 5, partitionsOfTable: 2 };

export const signed = (count: number): string => `${count < 0 ? '-' : '+'}${formatCount(Math.abs(count))}`;

export const playsChangedBy = ({ days }: Changes): string => signed(sumOf(days, ({ before, after }) => after - before));

export function partitionsIn({ partitions }: Changes): string {
  const byTable = groupBy(partitions, (partition) => partition.split('/')[0]!);
  return [...byTable]
    .flatMap(([table, own]) =>
      own.length > SHOWN.partitionsOfTable ? `${table} (${countOf(own.length, 'partition')})` : own,
    )
    .join(', ');
}

const describeCounts = (before: number, after: number): string =>
  before === after
    ? `${formatCount(after)} as before, but rows changed`
    : `${formatCount(before)} to ${formatCount(after)}`;

/** The lines that say what a command changed. Of many days, it shows those that lost plays and then the latest. */
export function describeChanges(changes: Changes, mostDays = SHOWN.days): string[] {
  const { days, partitions } = changes;
  if (partitions.length === 0) return ['No table changed.'];
  const hasLost = ({ before, after }: DayChange): number => Number(after < before);
  const shown = new Set(days.toSorted((a, b) => hasLost(a) - hasLost(b)).slice(-mostDays));
  const others = days.length - shown.size;
  return [
    days.length > 0
      ? `Plays    ${playsChangedBy(changes)} on ${countOf(days.length, 'day')}`
      : 'Plays    as many as before on every day',
    ...days
      .filter((day) => shown.has(day))
      .map(({ day, before, after }) => `         ${day}  ${describeCounts(before, after)}`),
    ...(others > 0 ? [`         and ${countOf(others, 'other day')}`] : []),
    `Changed  ${printable(partitionsIn(changes))}`,
  ];
}

export function listFiles({ files, first }: FileList): string[] {
  const more = files - first.length;
  return [...first.map((name) => `  ${printable(name)}`), ...(more > 0 ? [`  and ${formatCount(more)} more`] : [])];
}

export function describePending({ forget, rollback }: WaitingRequests): string[] {
  const lines = forget.map(({ places, files, rows }) => {
    const what = files === undefined ? 'the kept files' : `${countOf(files, 'file')} with ${countOf(rows!, 'record')}`;
    return `The next run will forget ${what} at ${places.join(', ')}.`;
  });
  const limit = rollback?.places.length ? `, for the files at ${rollback.places.join(', ')}` : '';
  if (rollback) lines.unshift(`The next run will first roll back to commit ${rollback.to}${limit}.`);
  return lines.map(printable);
}
