// This folder says what the tables are: one file for each, and the list below. It does no I/O.
//
// What always holds:
// 1. A `Schema` is plain data. It is made once for a run or a commit, passed down, and sent with each task.
// 2. The list below is read only here, so another table is one file and one line in it.
// 3. Among the tables of one input, a column's name means one thing: the same fields, read as the same type.
// 4. Every column has a source. `check-tables.ts` holds the list to these rules before any command starts.
import { artists } from './artists.js';
import { songplays } from './songplays.js';
import { songs } from './songs.js';
import { type Column, type InputKind, inputOf, type Table } from './table.js';
import { time } from './time.js';
import { users } from './users.js';

/** The first table of each input is its main table: the report counts a record as used if it is a row there. */
const TABLES: readonly Table[] = [songplays, users, songs, artists, time];

export interface Schema {
  tables: readonly Table[];
}

/** The settings that decide where a table's columns are found. */
export interface Layout {
  songPartitions: string;
  partitionColumnsInFiles: boolean;
}

/** Without a layout, each table has the partitions that its own file gives. */
export function schemaOf(layout?: Pick<Layout, 'songPartitions'>): Schema {
  const withLayout = (table: Table): Table =>
    layout && table === songs ? { ...table, partitionBy: layout.songPartitions.split(',') } : table;
  return { tables: TABLES.map(withLayout) };
}

const tablesOf = ({ tables }: Schema, input: InputKind): Table[] => tables.filter((table) => inputOf(table) === input);

export const mainTableOf = (schema: Schema, input: InputKind): Table => tablesOf(schema, input)[0]!;

/** The columns of a parsed record: those that input fields fill, for all the tables of one input. */
export function recordColumnsOf(schema: Schema, input: InputKind): Column[] {
  const byName = new Map<string, Column>();
  for (const table of tablesOf(schema, input)) {
    for (const column of table.columns) if (column.from && !byName.has(column.name)) byName.set(column.name, column);
  }
  return [...byName.values()];
}
