// The rules that a table's file must follow. A mistake there could give a column of nulls, and no error.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { EXTRA_COLUMN } from '#src/tables/events.js';
import { schemaOf } from '#src/tables/schema.js';
import { isJoinedToSongs } from '#src/tables/songplays.js';
import { CATALOGUE } from '#src/tables/songs.js';
import { EMPTY_TABLE, growsWithEvents, inputOf, isKeyed, storedNameOf, TIME_COLUMN } from '#src/tables/table.js';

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
const JOINED_COLUMNS = ['artist_id', 'matched_by'];

function checkTables(tables) {
  for (const table of tables) {
    const [fault] = [
      ...faultsInNames(table, tables),
      ...faultsInColumns(table, tables),
      ...faultsInBuild(table, tables),
    ];
    if (fault) assert.fail(`The table ${table.name} is not defined correctly in src/tables/: ${fault}.`);
  }
}

function* faultsInNames(table, tables) {
  const { name, build } = table;
  if (!/^[a-z][a-z0-9_]*$/.test(name)) yield 'its name must have only small letters, digits and underscores';
  if (RESERVED_NAMES.includes(name)) yield 'the job uses that name for something else';
  if (tables.some((other) => other !== table && other.name === name)) yield 'another table has that name';
  if (build.kind !== 'byTime') return;
  const taken = [...RESERVED_NAMES, ...tables.filter(isKeyed).map((keyed) => keyed.name)];
  if (taken.includes(build.stream)) yield `its stream cannot be called ${build.stream}, as that name is taken`;
}

function* faultsInColumns(table, tables) {
  for (const column of table.columns) {
    const { name, from, ofTime, isRowId } = column;
    const isTime = name === TIME_COLUMN && inputOf(table) === 'logs';
    const isJoined = isJoinedToSongs(table) && JOINED_COLUMNS.includes(name);
    const isComputed = growsWithEvents(table) && (ofTime !== undefined || isRowId === true || isJoined);
    if (table.columns.filter((other) => other.name === name).length > 1) yield `it has two columns called ${name}`;
    if (!from && !isTime && !isComputed && column !== EXTRA_COLUMN)
      yield `the column ${name} needs \`from\`; only a table by time can have \`ofTime\` or \`isRowId\` in its place`;
    const differs = (other) =>
      other.name === name && !!other.from && (other.type !== column.type || !isDeepStrictEqual(other.from, from));
    const earlier = tables.slice(0, tables.indexOf(table)).filter((other) => inputOf(other) === inputOf(table));
    const rival = from && earlier.find(({ columns }) => columns.some(differs));
    if (rival) yield `the column ${name} must have the same type and \`from\` as in ${rival.name}, or another name`;
  }
}

function* faultsInBuild(table, tables) {
  const { key, partitionBy, build } = table;
  const columnNamed = (name) => table.columns.find((column) => column.name === name);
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

const DEVICE = { name: 'device', type: 'string', from: ['device'] };
const START_TIME = { name: 'start_time', type: 'timestamp' };
const keyed = (changes) => ({
  name: 'devices',
  key: 'device',
  partitionBy: [],
  build: { kind: 'latestByKey', input: 'logs', prefer: [{ column: 'start_time', descending: true }] },
  columns: [DEVICE, START_TIME],
  ...changes,
});
const byTime = (changes) => keyed({ key: undefined, build: { kind: 'byTime', stream: 'devices' }, ...changes });
const check = (table) => checkTables([...schemaOf().tables, table]);

describe("a table's definition", () => {
  it('is right for every table in src/tables/', () => {
    assert.doesNotThrow(() => checkTables(schemaOf({ events: true }).tables));
  });

  const mistakes = [
    [keyed({ name: 'users' }), /another table has that name/],
    [keyed({ name: 'delta' }), /uses that name for something else/],
    [keyed({ name: '../x' }), /only small letters/],
    [byTime({ build: { kind: 'byTime', stream: 'users' } }), /stream cannot be called users/],
    [keyed({ columns: [DEVICE, DEVICE] }), /two columns called device/],
    [keyed({ columns: [DEVICE, { name: 'artist_id', type: 'string' }] }), /artist_id needs `from`/],
    [keyed({ columns: [DEVICE, { name: 'hour', type: 'int32', ofTime: 'hour' }] }), /hour needs `from`/],
    [keyed({ columns: [DEVICE, { name: 'level', type: 'string', from: ['tier'] }] }), /level .* as in songplays/],
    [keyed({ key: 'id' }), /key id is not one of its columns/],
    [keyed({ build: { kind: 'latestByKey', input: 'logs', prefer: [{ column: 'ts' }] } }), /prefer names ts/],
    [byTime({ columns: [DEVICE] }), /needs the column start_time/],
    [byTime({ partitionBy: ['year', 'month'] }), /partitionBy names year/],
    [byTime({ partitionBy: ['device'] }), /only be year and month/],
  ];
  for (const [table, message] of mistakes) {
    it(`is refused with "${message.source}"`, () => assert.throws(() => check(table), { message }));
  }

  it('can be of either kind', () => {
    assert.doesNotThrow(() => check(keyed()));
    assert.doesNotThrow(() => check(byTime()));
  });
});
