// A builder says which stored rows some tables are made from, and how. Mappers, the controller and reducers each loop
// over the builders, and have one piece of code for each of the two kinds.
import { groupBy } from '../collections.js';
import { EXTRA_COLUMN, hasAllEvents, PAGE_COLUMN, PARTIAL_COLUMN, TWIN_COLUMN } from './events.js';
import { mainTableOf, otherEventColumns, recordColumnsOf, type Schema } from './schema.js';
import { PLAY_COLUMNS } from './songplays.js';
import {
  asStored,
  type Column,
  type InputKind,
  isDeclared,
  isKeyed,
  type KeyedTable,
  type Table,
  TIME_COLUMN,
  USER_ID_COLUMN,
  withProvenanceLast,
} from './table.js';

interface BuilderBase {
  input: InputKind;
  /** For a table by key, the name of the stream of stored rows that mappers fill for it. */
  stream: string;
  /** The columns of a record that go into that stream, under their stored names. */
  columns: Column[];
  /** What a commit calls the parts that its reducers make. */
  partKind: string;
  tables: Table[];
}

/** Its reducers each take a range of time, within one month. */
export interface TimeBuilder extends BuilderBase {
  kind: 'byTime';
}

/** Its reducers each take a range of keys, and keep the latest record of each key. */
export interface KeyBuilder extends BuilderBase {
  kind: 'latestByKey';
  tables: [KeyedTable];
}

export type Builder = TimeBuilder | KeyBuilder;

/** In the order of their first tables. */
export function buildersOf(schema: Schema): Builder[] {
  const byStream = groupBy(schema.tables, ({ name, build }) => (build.kind === 'byTime' ? build.stream : name));
  return [...byStream].map(([stream, tables]) => {
    const first = tables[0]!;
    return isKeyed(first) ? keyBuilder(schema, first) : timeBuilder(schema, stream, tables);
  });
}

export const builderOfTable = (schema: Schema, name: string): Builder =>
  buildersOf(schema).find(({ tables }) => tables.some((table) => table.name === name))!;

/** Undefined for a kind of part that no builder of the schema names as its own. */
export const builderOfPart = (schema: Schema, kind: string): Builder | undefined =>
  buildersOf(schema).find(({ partKind }) => partKind === kind);

/** The builder whose stream has one row for each record that the ledger counts. */
export const mainBuilderOf = (schema: Schema, input: InputKind): Builder =>
  builderOfTable(schema, mainTableOf(schema, input).name);

export const catalogueBuilderOf = (schema: Schema): KeyBuilder => mainBuilderOf(schema, 'songs') as KeyBuilder;

/** Whether its stream has all events, and not only the plays. */
export const readsAllEvents = ({ tables }: Builder): boolean => tables.some(hasAllEvents);

/** The columns that a table takes from its stream. The others are computed. */
export const storedColumnsOf = ({ columns }: Table): Column[] =>
  asStored(columns).filter(
    (column) =>
      column.from !== undefined || isDeclared(column) || [TIME_COLUMN, EXTRA_COLUMN.name].includes(column.name),
  );

function timeBuilder(schema: Schema, stream: string, tables: Table[]): TimeBuilder {
  const tellingDuplicates = [PAGE_COLUMN, ...otherEventColumns(schema), EXTRA_COLUMN, PARTIAL_COLUMN, TWIN_COLUMN];
  const ofPlay = recordColumnsOf(schema, 'logs').filter(({ name }) => PLAY_COLUMNS.some((one) => one.name === name));
  const columns = withProvenanceLast(asStored([...ofPlay, ...tables.flatMap(storedColumnsOf), ...tellingDuplicates]));
  return { kind: 'byTime', input: 'logs', stream, columns, partKind: stream, tables };
}

function keyBuilder(schema: Schema, table: KeyedTable): KeyBuilder {
  const { input, prefer, partKind = table.name } = table.build;
  const wanted = prefer.map(({ column }) => column);
  if (input === 'logs') wanted.push(USER_ID_COLUMN, TIME_COLUMN);
  const others = recordColumnsOf(schema, input).filter(({ name }) => wanted.includes(name));
  const columns = asStored([...table.columns, ...others]);
  return { kind: 'latestByKey', input, stream: table.name, columns, partKind, tables: [table] };
}
