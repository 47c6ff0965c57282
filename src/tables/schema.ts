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
import { EVENT_DETAILS, events, hasAllEvents } from './events.js';
import { PLAY_COLUMNS, songplays } from './songplays.js';
import { songs } from './songs.js';
import { asStored, type Column, type InputKind, inputOf, isDeclared, type Table } from './table.js';
import { time } from './time.js';
import { users } from './users.js';

/** The first table of each input is its main table: the report counts a record as used if it is a row there. */
const TABLES: readonly Table[] = [songplays, users, songs, artists, time, events];

export interface Schema {
  tables: readonly Table[];
}

/** The settings that shape the tables. Without any, there are the five tables as their own files give them. */
export interface SchemaChoices {
  songPartitions?: string;
  events?: boolean;
  /** As `--column` takes them. Those of `events` wait while there is no such table. */
  columns?: readonly string[];
}

export function schemaOf(choices: SchemaChoices = {}): Schema {
  const { songPartitions, columns = [] } = choices;
  const shaped = TABLES.map((table) =>
    table === songs && songPartitions ? { ...table, partitionBy: songPartitions.split(',') } : table,
  );
  return { tables: withDeclaredColumns(shaped, columns).filter((table) => choices.events || !hasAllEvents(table)) };
}

export const tablesOf = ({ tables }: Schema, input: InputKind): Table[] =>
  tables.filter((table) => inputOf(table) === input);

export const mainTableOf = (schema: Schema, input: InputKind): Table => tablesOf(schema, input)[0]!;

/** The built-in columns of a play or a song: those that input fields fill, for all the tables that are made of them. */
export function recordColumnsOf(schema: Schema, input: InputKind): Column[] {
  const tables = tablesOf(schema, input).filter((table) => !hasAllEvents(table));
  return asStored(tables.flatMap(({ columns }) => columns).filter(({ from }) => from));
}

/** The built-in columns of an event, apart from its page and `PLAY_COLUMNS`. */
export const otherEventColumns = (schema: Schema): Column[] => [
  ...EVENT_DETAILS,
  ...recordColumnsOf(schema, 'logs').filter(({ name }) => !PLAY_COLUMNS.some((column) => column.name === name)),
];

/** Under their stored names. */
export const declaredColumnsOf = (tables: readonly Table[]): Column[] =>
  asStored(tables.flatMap(({ columns }) => columns).filter(isDeclared));
