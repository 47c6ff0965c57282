import { filesOf, type Part } from '../../ledger/commits/commit.js';
import type { Settings } from '../../config/schema.js';
import { checksumOf } from '../../identity.js';
import type { Store } from '../../store/store.js';
import { songplays } from '../../tables/songplays.js';
import { partitionColumnsOf, type Table } from '../../tables/table.js';
import type { FileColumn } from '../format.js';

/** Spark and its users wait for this file before they read a table. */
export const successKey = ({ name }: Table): string => `${name}/_SUCCESS`;

/**
 * This one of those files holds the number of the last commit that wrote table files. Their names do not show that,
 * and it must still be known when an older backup has taken the place of the lake's commits.
 */
export const NUMBERED_MARKER = successKey(songplays);

export const markerText = (commitNumber: number): string => `${commitNumber} ${checksumOf(String(commitNumber))}\n`;

/** It is 0 if the marker is missing or empty, as older releases left it, and undefined if it is damaged. */
export async function readMarkedCommit(lake: Store): Promise<number | undefined> {
  const text = (await lake.get(NUMBERED_MARKER))?.toString() ?? '';
  if (text === '') return 0;
  const number = Number.parseInt(text, 10);
  return text === markerText(number) ? number : undefined;
}

/** A partition column's copy has a name of its own: pandas and Athena refuse one name in both the path and the file. */
export function fileColumns(table: Table, layout: Layout): FileColumn[] {
  const own = table.columns.filter(({ name }) => !table.partitionBy.includes(name));
  const copied = layout.partitionColumnsInFiles ? partitionColumnsOf(table) : [];
  return [
    ...own.map((column) => ({ ...column, holds: column.name })),
    ...copied.map((column) => ({ ...column, name: `partition_${column.name}`, holds: column.name })),
  ];
}

export function plainPaths(parts: readonly Part[], { name }: Table): string[] {
  const paths = filesOf(parts).map(({ path }) => path);
  return paths.filter((path) => path.startsWith(`${name}/`));
}

export type Layout = Pick<Settings['parquet'], 'partitionColumnsInFiles'>;
