// This folder says what the tables are: one file for each, and the list below. It does no I/O.
//
// What always holds:
// 1. A `Schema` is plain data. It is made once for a run from the list and the settings, sent with each task, and stored
//    in the commit.
// 2. The list below is read only here, so another table is one file and one line in it.
// 3. Among the tables of one input, a column's stored name means one thing: the same fields, read as the same type.
// 4. Every column has a source. `check-tables.ts` holds the list to these rules before any command starts.
import { artists } from './artists.js';
import { withDeclaredColumns } from './declared-columns.js';
import { events, hasAllEvents, PAGE_COLUMN } from './events.js';
import { songplays } from './songplays.js';
import { songs } from './songs.js';
import { asStored, type Column, type InputKind, inputOf, isDeclared, type Table } from './table.js';
import { time } from './time.js';
import { users } from './users.js';

/** The first table of each input is its main table: the report counts a record as used if it is a row there. */
const TABLES: readonly Table[] = [songplays, users, songs, artists, time, events];

export interface Schema {
  tables: readonly Table[];
}

/** The settings that decide where a table's columns are found. */
export interface Layout {
  songPartitions: string;
  partitionColumnsInFiles: boolean;
}

/** The settings that shape the tables. Without any, there are the five tables as their own files give them. */
export interface SchemaChoices {
  songPartitions?: string;
  events?: boolean;
  /** As `--column` takes them. Those of `events` wait while there is no such table. */
  columns?: readonly string[];
  /** The page that `events` shows for a play that was stored without its page. */
  playPage?: string;
}

export function schemaOf(choices: SchemaChoices = {}): Schema {
  const { songPartitions, playPage, columns = [] } = choices;
  const withPlayPage = (column: Column): Column =>
    column === PAGE_COLUMN ? { ...column, fallback: playPage } : column;
  const shaped = TABLES.map((table): Table => {
    if (table === songs && songPartitions) return { ...table, partitionBy: songPartitions.split(',') };
    return table === events ? { ...table, columns: table.columns.map(withPlayPage) } : table;
  });
  return { tables: withDeclaredColumns(shaped, columns).filter((table) => choices.events || !hasAllEvents(table)) };
}

/** A stored schema, for a command that builds its tables with this release's code. */
export function withPresentVersions({ tables }: Schema): Schema {
  const versionOf = (table: Table): number => (TABLES.find(({ name }) => name === table.name) ?? table).version;
  return { tables: tables.map((table) => ({ ...table, version: versionOf(table) })) };
}

export const tablesOf = ({ tables }: Schema, input: InputKind): Table[] =>
  tables.filter((table) => inputOf(table) === input);

export const mainTableOf = (schema: Schema, input: InputKind): Table => tablesOf(schema, input)[0]!;

/** The built-in columns of a play or a song: those that input fields fill, for all the tables that are made of them. */
export function recordColumnsOf(schema: Schema, input: InputKind): Column[] {
  const tables = tablesOf(schema, input).filter((table) => !hasAllEvents(table));
  return asStored(tables.flatMap(({ columns }) => columns).filter(({ from }) => from));
}

/** Under their stored names. */
export const declaredColumnsOf = (tables: readonly Table[]): Column[] =>
  asStored(tables.flatMap(({ columns }) => columns).filter(isDeclared));
