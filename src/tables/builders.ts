// A builder says which stored rows some tables are made from, and how. Mappers, the controller and reducers each loop
// over the builders, and have one piece of code for each of the two kinds.
import { groupBy } from '../collections/groups.js';
import { mainTableOf, recordColumnsOf, type Schema } from './schema.js';
import {
  type Column,
  type InputKind,
  isKeyed,
  type KeyedTable,
  type Table,
  TIME_COLUMN,
  USER_ID_COLUMN,
} from './table.js';

interface BuilderBase {
  input: InputKind;
  /** The name of the stream of stored rows that mappers fill for it. */
  stream: string;
  /** The columns of a record that go into that stream. */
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

/** The builder whose stream has one row for each record that the ledger counts. */
export const mainBuilderOf = (schema: Schema, input: InputKind): Builder =>
  builderOfTable(schema, mainTableOf(schema, input).name);

export const catalogueBuilderOf = (schema: Schema): KeyBuilder => mainBuilderOf(schema, 'songs') as KeyBuilder;

/** The columns that a table takes from its stream. The others are computed. */
export const storedColumnsOf = ({ columns }: Table): Column[] =>
  columns.filter(({ name, from }) => from !== undefined || name === TIME_COLUMN);

function timeBuilder(schema: Schema, stream: string, tables: Table[]): TimeBuilder {
  const wanted = [TIME_COLUMN, USER_ID_COLUMN, ...tables.flatMap(storedColumnsOf).map(({ name }) => name)];
  const columns = recordColumnsOf(schema, 'logs').filter(({ name }) => wanted.includes(name));
  return { kind: 'byTime', input: 'logs', stream, columns, partKind: stream, tables };
}

function keyBuilder(schema: Schema, table: KeyedTable): KeyBuilder {
  const { input, prefer, partKind = table.name } = table.build;
  const wanted = prefer.map(({ column }) => column);
  if (input === 'logs') wanted.push(USER_ID_COLUMN);
  const isOwn = (name: string): boolean => table.columns.some((column) => column.name === name);
  const others = recordColumnsOf(schema, input).filter(({ name }) => wanted.includes(name) && !isOwn(name));
  const columns = [...table.columns, ...others];
  return { kind: 'latestByKey', input, stream: table.name, columns, partKind, tables: [table] };
}
