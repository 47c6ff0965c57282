// This folder says what the tables are: one file for each, and the list below. It does no I/O.
//
// What always holds:
// 1. A `Schema` is plain data. It is made once for a run from the list and the settings, sent with each task, and stored
//    in the commit.
// 2. The list below is read only here, so another table is one file and one line in it.
// 3. Among the tables of one input, a column's stored name means one thing: the same fields, read as the same type.
// 4. Every column has a source. `test/tables/definitions.test.js` holds the list to these rules.
import { UsageError } from '../errors.js';
import { artists } from './artists.js';
import { EVENT_DETAILS, events, hasAllEvents } from './events.js';
import { songplays } from './songplays.js';
import { songs } from './songs.js';
import {
  asStored,
  type Column,
  COLUMN_TYPES,
  type ColumnType,
  FILE_FIELD,
  ID_COLUMNS,
  type IdType,
  type InputKind,
  inputOf,
  isDeclared,
  LINE_FIELD,
  type Table,
  USER_ID_COLUMN,
} from './table.js';
import { time } from './time.js';
import { users } from './users.js';

/** The first table of each input is its main table: the report counts a record as used if it is a row there. */
const TABLES: readonly Table[] = [songplays, users, songs, artists, time, events];

export interface Schema {
  tables: readonly Table[];
}

/** The settings that shape the tables. Without any, there are the five tables as their own files give them. */
interface SchemaChoices {
  songPartitions?: string;
  events?: boolean;
  idType?: IdType;
  /** As `--column` takes them. Those of `events` wait while there is no such table. */
  columns?: readonly string[];
}

export function schemaOf(choices: SchemaChoices = {}): Schema {
  const { songPartitions, idType = 'int64', columns = [] } = choices;
  const shaped = TABLES.map((table) => ({
    ...table,
    columns: table.columns.map((column) => (ID_COLUMNS.includes(column.name) ? { ...column, type: idType } : column)),
    partitionBy: table === songs && songPartitions ? songPartitions.split(',') : table.partitionBy,
  }));
  return { tables: withDeclaredColumns(shaped, columns).filter((table) => choices.events || !hasAllEvents(table)) };
}

export const tablesOf = ({ tables }: Schema, input: InputKind): Table[] =>
  tables.filter((table) => inputOf(table) === input);

export const mainTableOf = (schema: Schema, input: InputKind): Table => tablesOf(schema, input)[0]!;

export const idTypeOf = (schema: Schema): IdType =>
  mainTableOf(schema, 'logs').columns.find(({ name }) => name === USER_ID_COLUMN)!.type as IdType;

/** The built-in columns of a play or a song: those that input fields fill, for all the tables that are made of them. */
export function recordColumnsOf(schema: Schema, input: InputKind): Column[] {
  const tables = tablesOf(schema, input).filter((table) => !hasAllEvents(table));
  return asStored(tables.flatMap(({ columns }) => columns).filter(({ from }) => from));
}

/** The built-in columns of an event, apart from its page and those of `songplays`. */
export const otherEventColumns = (schema: Schema): Column[] => [
  ...EVENT_DETAILS,
  ...recordColumnsOf(schema, 'logs').filter(({ name }) => !songplays.columns.some((column) => column.name === name)),
];

/** Under their stored names. */
export const declaredColumnsOf = (tables: readonly Table[]): Column[] =>
  asStored(tables.flatMap(({ columns }) => columns).filter(isDeclared));

// Columns that `--column TABLE.NAME:TYPE=FIELD` declares.

const DECLARATION = /^([^.:=]*)\.([^:=]*):([^=]*)=(.+)$/s;
/** What Athena, Spark, Delta and pandas all take as it is. Most of them ignore the case of a name. */
const PORTABLE_NAME = /^[a-z][a-z0-9_]{0,127}$/;
/** It has one row for each moment, which many events can share. */
const CLOSED_TABLE = 'time';
const PROVENANCE_TYPES = new Map<string, readonly ColumnType[]>([
  [FILE_FIELD, ['string']],
  [LINE_FIELD, ['int32', 'int64', 'double', 'string']],
]);

/** The tables with the declared columns at their ends. Throws a UsageError for one that cannot be added. */
function withDeclaredColumns(tables: readonly Table[], declarations: readonly string[]): Table[] {
  const extended = tables.map((table) => ({ ...table, columns: [...table.columns] }));
  const open = extended.filter(({ name }) => name !== CLOSED_TABLE);
  for (const declaration of new Set(declarations)) {
    const refusal = (reason: string): UsageError => new UsageError(`Cannot use --column ${declaration}. ${reason}`);
    const parts = DECLARATION.exec(declaration)?.map((part) => part.trim());
    if (!parts) throw refusal('Write TABLE.NAME:TYPE=FIELD, such as songplays.arm:string=experiment.arm.');
    const [, tableName, name = '', typeName, field = ''] = parts;
    const table = open.find((candidate) => candidate.name === tableName);
    if (!table) throw refusal(`The table must be one of ${open.map((candidate) => candidate.name).join(', ')}.`);
    const types = PROVENANCE_TYPES.get(field) ?? COLUMN_TYPES;
    const type = types.find((candidate) => candidate === typeName);
    if (!type) throw refusal(`The type must be ${types.length > 1 ? 'one of ' : ''}${types.join(', ')}.`);
    const fault = faultInName(table, name);
    if (fault) throw refusal(fault);
    // Stored values are then never taken for those of another type or field, and never clash with a built-in column.
    const storedAs = `${type}=${field}`;
    table.columns.push({ name, type, doc: `The input's ${field}`, declaredField: field, storedAs });
  }
  return extended;
}

/** Why a table cannot have a new column of this name, if it cannot. */
export function faultInName(table: Table, name: string): string | undefined {
  if (!PORTABLE_NAME.test(name)) {
    return 'So that every reader can take it, a name has up to 128 small letters, digits and underscores, and starts with a letter.';
  }
  if (table.columns.some((column) => column.name === name)) return `${table.name} already has a column ${name}.`;
  if (table.columns.some((column) => `partition_${column.name}` === name)) {
    return `The name ${name} is reserved for --partition-columns-in-files.`;
  }
  return undefined;
}

// Iceberg knows a column by a number, which its data files have too. A column keeps its number for as long as it keeps
// its name and type, and no number is given out twice. So an old file's values are never read as those of another column.

/** @param earlier The schemas of the lake's tags, and last that of its newest commit. */
export function withFieldIds(schema: Schema, ...earlier: (Schema | undefined)[]): Schema {
  const tables = earlier.flatMap((one) => one?.tables ?? []);
  const findEarlier = ({ name }: Table): Table[] => tables.filter((table) => table.name === name);
  return { tables: schema.tables.map((table) => numberColumns(table, findEarlier(table))) };
}

function numberColumns(table: Table, earlier: readonly Table[]): Table {
  const before = earlier.at(-1);
  const byColumn: Record<string, number> = {};
  let last = Math.max(0, ...earlier.map(({ fieldIds }) => fieldIds?.last ?? 0));
  for (const { name, type } of table.columns) {
    const isKept = before?.columns.some((column) => column.name === name && column.type === type);
    byColumn[name] = isKept && before?.fieldIds ? before.fieldIds.byColumn[name]! : ++last;
  }
  return { ...table, fieldIds: { byColumn, last } };
}
