import { artists } from './artists.js';
import { songplays } from './songplays.js';
import { songs } from './songs.js';
import type { Column, Table, TableName } from './table.js';
import { time } from './time.js';
import { users } from './users.js';

/** The settings that decide where a table's columns are found. */
export interface Layout {
  songPartitions: string;
  partitionColumnsInFiles: boolean;
}

export const TABLES: readonly Table[] = [songplays, users, songs, artists, time];

export const TABLE_NAMES: readonly TableName[] = TABLES.map(({ name }) => name);

export function folderColumns(table: Table, { songPartitions }: Pick<Layout, 'songPartitions'>): Column[] {
  const names = table === songs ? songPartitions.split(',') : table.partitionBy;
  return names.map((name) => table.columns.find((column) => column.name === name)!);
}

/** A column in a file, with the name of the table's column that it holds. */
export interface FileColumn extends Column {
  holds: string;
}

/** A partition column's copy has a name of its own: pandas and Athena refuse one name in both the path and the file. */
export function fileColumns(table: Table, layout: Layout): FileColumn[] {
  const inFolders = folderColumns(table, layout);
  const own = table.columns.filter((column) => !inFolders.includes(column));
  const copied = layout.partitionColumnsInFiles ? inFolders : [];
  return [
    ...own.map((column) => ({ ...column, holds: column.name })),
    ...copied.map((column) => ({ ...column, name: `partition_${column.name}`, holds: column.name })),
  ];
}
