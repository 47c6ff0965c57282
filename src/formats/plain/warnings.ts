import { type Commit, schemaOfCommit } from '../../commits/commit.js';
import { folderValues } from '../../tables/folders.js';
import { mainTableOf } from '../../tables/schema.js';
import { EMPTY_TABLE, partitionColumnsOf } from '../../tables/table.js';
import { plainPaths } from './layout.js';

const LIKE_A_NUMBER = /^([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|0x[\da-f]+)$/i;

export function warningsOnNewLayout({ layout }: Commit, before: Commit | undefined): string[] {
  const old = before?.layout ?? layout;
  const advice = 'The lake does not remember it, so give the same on every run.';
  const warnings: string[] = [];
  if (old.songPartitions !== layout.songPartitions) {
    const change = `from ${old.songPartitions} to ${layout.songPartitions}`;
    warnings.push(`The folders of songs go ${change} (--song-partitions). ${advice}`);
  }
  if (old.partitionColumnsInFiles !== layout.partitionColumnsInFiles) {
    warnings.push(`The tables' columns change with --partition-columns-in-files. ${advice}`);
  }
  return warnings;
}

/** Readers guess the type of a column that is in folder names, and take it for text only if some value needs that. */
export function warningsOnNumericFolders(commit: Commit): string[] {
  const table = mainTableOf(schemaOfCommit(commit), 'songs');
  const column = partitionColumnsOf(table).find(({ type }) => type === 'string')?.name;
  if (column === undefined) return [];
  const withRows = commit.parts.filter(({ kind }) => kind !== EMPTY_TABLE);
  let hasValues = false;
  for (const path of plainPaths(withRows, table)) {
    const value = folderValues(path)[column];
    if (value && !LIKE_A_NUMBER.test(value)) return [];
    hasValues ||= Boolean(value);
  }
  if (!hasValues) return [];
  return [
    `Every ${column} in the folder names of songs looks like a number, so pandas, Spark and DuckDB read it as one, and ` +
      'joins on it may find no rows. Give --song-partitions year, which keeps it in the files as text.',
  ];
}
