import assert from 'node:assert/strict';
import { checkTables } from '#src/tables/check-tables.js';
import { schemaOf } from '#src/tables/schema.js';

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
  const mistakes = [
    [keyed({ name: 'users' }), /another table has that name/],
    [keyed({ name: 'delta' }), /uses that name for something else/],
    [keyed({ name: '../x' }), /only small letters/],
    [byTime({ build: { kind: 'byTime', stream: 'users' } }), /stream cannot be called users/],
    [keyed({ columns: [DEVICE, DEVICE] }), /two columns called device/],
    [keyed({ columns: [DEVICE, { name: 'song_id', type: 'string' }] }), /song_id needs `from`/],
    [keyed({ columns: [DEVICE, { name: 'hour', type: 'int32', ofTime: 'hour' }] }), /hour needs `from`/],
    [keyed({ columns: [DEVICE, { name: 'level', type: 'string', from: ['tier'] }] }), /level .* as in songplays/],
    [keyed({ key: 'id' }), /key id is not one of its columns/],
    [keyed({ build: { kind: 'latestByKey', input: 'logs', prefer: [{ column: 'ts' }] } }), /prefer names ts/],
    [byTime({ columns: [DEVICE] }), /needs the column start_time/],
    [byTime({ partitionBy: ['year', 'month'] }), /partitionBy names year/],
    [byTime({ partitionBy: ['device'] }), /only be year and month/],
  ];
  for (const [table, message] of mistakes) {
    it(`is refused with "${message.source}"`, () => assert.throws(() => check(table), { exitCode: 2, message }));
  }

  it('can be of either kind', () => {
    assert.doesNotThrow(() => check(keyed()));
    assert.doesNotThrow(() => check(byTime()));
  });
});
