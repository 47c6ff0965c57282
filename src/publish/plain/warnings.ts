import type { Commit } from '../../ledger/commits/commit.js';
import { mainTableOf } from '../../tables/schema.js';
import { EMPTY_TABLE, folderValues, partitionColumnsOf } from '../../tables/table.js';
import { plainPaths } from './layout.js';

const LIKE_A_NUMBER = /^([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|0x[\da-f]+)$/i;

/** Readers guess the type of a column that is in folder names, and take it for text only if some value needs that. */
export function warningsOnNumericFolders(commit: Commit): string[] {
  const table = mainTableOf(commit.schema, 'songs');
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
