// A mistake in a table's file must stop the job with a clear message, and never give a column of nulls.
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../errors.js';
import { EXTRA_COLUMN } from './events.js';
import { isJoinedToSongs } from './songplays.js';
import { CATALOGUE } from './songs.js';
import {
  type Column,
  EMPTY_TABLE,
  growsWithEvents,
  inputOf,
  isKeyed,
  storedNameOf,
  type Table,
  TIME_COLUMN,
} from './table.js';

/** The folders of formats, and the streams and parts that the job has beside those of the tables. */
const RESERVED_NAMES = [
  'delta',
  'iceberg',
  'rejects',
  'titles',
  'folders',
  'join_keys',
  'other_records',
  CATALOGUE,
  EMPTY_TABLE,
];
/** The join fills these in the table that it serves. */
const JOINED_COLUMNS = ['song_id', 'artist_id'];

export function checkTables(tables: readonly Table[]): void {
  for (const table of tables) {
    const [fault] = [
      ...faultsInNames(table, tables),
      ...faultsInColumns(table, tables),
      ...faultsInBuild(table, tables),
    ];
    if (fault) throw new UsageError(`The table ${table.name} is not defined correctly in src/tables/: ${fault}.`);
  }
}

function* faultsInNames(table: Table, tables: readonly Table[]): Iterable<string> {
  const { name, build } = table;
  if (!/^[a-z][a-z0-9_]*$/.test(name)) yield 'its name must have only small letters, digits and underscores';
  if (RESERVED_NAMES.includes(name)) yield 'the job uses that name for something else';
  if (tables.some((other) => other !== table && other.name === name)) yield 'another table has that name';
  if (build.kind !== 'byTime') return;
  const taken = [...RESERVED_NAMES, ...tables.filter(isKeyed).map((keyed) => keyed.name)];
  if (taken.includes(build.stream)) yield `its stream cannot be called ${build.stream}, as that name is taken`;
}

function* faultsInColumns(table: Table, tables: readonly Table[]): Iterable<string> {
  for (const column of table.columns) {
    const { name, from, ofTime, isRowId } = column;
    const isTime = name === TIME_COLUMN && inputOf(table) === 'logs';
    const isJoined = isJoinedToSongs(table) && JOINED_COLUMNS.includes(name);
    const isComputed = growsWithEvents(table) && (ofTime !== undefined || isRowId === true || isJoined);
    if (table.columns.filter((other) => other.name === name).length > 1) yield `it has two columns called ${name}`;
    if (!from && !isTime && !isComputed && column !== EXTRA_COLUMN)
      yield `the column ${name} needs \`from\`; only a table by time can have \`ofTime\` or \`isRowId\` in its place`;
    const differs = (other: Column): boolean =>
      other.name === name && !!other.from && (other.type !== column.type || !isDeepStrictEqual(other.from, from));
    const earlier = tables.slice(0, tables.indexOf(table)).filter((other) => inputOf(other) === inputOf(table));
    const rival = from && earlier.find(({ columns }) => columns.some(differs));
    if (rival) yield `the column ${name} must have the same type and \`from\` as in ${rival.name}, or another name`;
  }
}

function* faultsInBuild(table: Table, tables: readonly Table[]): Iterable<string> {
  const { key, partitionBy, build } = table;
  const columnNamed = (name: string): Column | undefined => table.columns.find((column) => column.name === name);
  if (key !== undefined && !columnNamed(key)) yield `its key ${key} is not one of its columns`;
  for (const name of partitionBy)
    if (!columnNamed(name)) yield `partitionBy names ${name}, which is not one of its columns`;
  if (build.kind === 'byTime') {
    if (!table.columns.map(storedNameOf).includes(TIME_COLUMN)) yield `a table by time needs the column ${TIME_COLUMN}`;
    if (!['', 'year', 'year,month'].includes(partitionBy.join())) yield 'its partitions can only be year and month';
    return;
  }
  const ofInput = tables.filter((other) => inputOf(other) === build.input).flatMap(({ columns }) => columns);
  for (const { column } of build.prefer) {
    if (!ofInput.some(({ name, from }) => name === column && from))
      yield `prefer names ${column}, which is not a column that any table takes from the ${build.input}`;
  }
}
