// Adds tables to a copy of the build, each as one file and one line in the list, as docs/architecture.md describes.
import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { quote, scan, sql } from '../support/duckdb.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { patchedBuild } from '../support/patched-build.js';
import { exec } from '../support/process.js';
import { DAY_MS, NOON, play, song } from '../support/records.js';

const START_TIME = { name: 'start_time', type: 'timestamp', doc: 'When', from: ['ts'], required: true };
const NEW_TABLES = {
  play_methods: {
    version: 1,
    rowIs: 'distinct time and method of a play',
    partitionBy: ['year', 'month'],
    build: { kind: 'byTime', stream: 'methods' },
    columns: [
      START_TIME,
      { name: 'method', type: 'string', doc: 'Of the request', from: ['method'] },
      { name: 'year', type: 'int32', doc: 'Of start_time', ofTime: 'year' },
      { name: 'month', type: 'int32', doc: 'Of start_time', ofTime: 'month' },
    ],
  },
  devices: {
    version: 1,
    rowIs: 'device, as of its latest play',
    key: 'device',
    partitionBy: [],
    build: { kind: 'latestByKey', input: 'logs', prefer: [{ column: 'start_time', descending: true }] },
    columns: [{ name: 'device', type: 'string', doc: 'The device', from: ['device'] }, START_TIME],
  },
  genres: {
    version: 1,
    rowIs: 'genre, with its earliest song',
    key: 'genre',
    partitionBy: [],
    build: { kind: 'latestByKey', input: 'songs', prefer: [{ column: 'year' }] },
    columns: [
      { name: 'genre', type: 'string', doc: 'The genre', from: ['genre'] },
      { name: 'title', type: 'string', doc: 'Its earliest song', from: ['title'] },
    ],
  },
};

const NEXT_MONTH = NOON + 30 * DAY_MS;
const FIRST_RUN = {
  'song_data/1.json': [song({ genre: 'folk' }), song({ song_id: 'SO2', title: 'No genre' })],
  'log_data/1.json': [
    play({ method: 'PUT', device: 'phone' }),
    play({ method: 'PUT', device: 'phone', userId: '7' }),
    play({ method: 'GET', device: 'phone', userId: '7', ts: NOON + 5 }),
  ],
};
const SECOND_RUN = {
  'song_data/2.json': [song({ song_id: 'SO3', title: 'Older', year: 1970, genre: 'folk' })],
  'log_data/2.json': [play({ method: 'PUT', device: 'car', ts: NEXT_MONTH }), play({ ts: NEXT_MONTH + 1 })],
};

/** Returns the path of the command. */
function buildWith(newTables) {
  const copy = patchedBuild();
  let schema = readFileSync(join(copy, 'dist/tables/schema.js'), 'utf8');
  for (const [name, table] of Object.entries(newTables)) {
    writeFiles({ [`dist/tables/${name}.js`]: `export const ${name} = ${JSON.stringify({ name, ...table })};` }, copy);
    schema = `import { ${name} } from './${name}.js';\n${schema.replace(/(const TABLES = \[.*)\]/, `$1, ${name}]`)}`;
  }
  writeFiles({ 'dist/tables/schema.js': schema }, copy);
  return join(copy, 'dist/cli/main.js');
}

describe('a new table', function () {
  this.timeout(120_000);
  let command, input, lake;
  const sparkify = (...args) => exec(process.execPath, [command, ...args]);
  const run = () =>
    sparkify(
      'run',
      '--input',
      input,
      '--output',
      lake,
      '--formats',
      'parquet,delta',
      '--missing-input',
      'keep',
      '--json',
    );
  const rowsOf = async (table) => (await sql(`FROM ${scan(lake, table)} ORDER BY ALL`)).map(Object.values);
  before(async () => {
    [command, input, lake] = [buildWith(NEW_TABLES), writeFiles(FIRST_RUN), tempFolder()];
    await run();
    rmSync(join(input, 'log_data/1.json'));
    writeFiles(SECOND_RUN, input);
  });

  it('is built incrementally, from files that are present and files that are kept', async () => {
    const { tables, files } = JSON.parse(await run());
    assert.deepEqual([files.read, tables.play_methods.rows, tables.play_methods.filesWritten], [2, 4, 2]);
    assert.deepEqual(
      (await rowsOf('play_methods')).map((row) => row.slice(0, 2)),
      [
        [NOON, 'PUT'],
        [NOON + 5, 'GET'],
        [NEXT_MONTH, 'PUT'],
        [NEXT_MONTH + 1, null],
      ],
    );
    assert.deepEqual(await rowsOf('devices'), [
      ['car', NEXT_MONTH],
      ['phone', NOON + 5],
    ]);
    assert.deepEqual(await rowsOf('genres'), [['folk', 'Older']]);
  });

  it('is in Delta, in queries and in the DDL', async () => {
    const [{ count }] = await sql(
      `SELECT count(*) AS count FROM glob(${quote(join(lake, 'delta/devices/_delta_log/*.json'))})`,
    );
    assert.equal(count, 2);
    const answer = await sparkify('query', '--lake', lake, '--format', 'csv', 'SELECT count(*) AS n FROM play_methods');
    assert.equal(answer.trim().split(/\r?\n/)[1], '4');
    assert.match(await sparkify('ddl', '--lake', lake), /`genres`/);
  });

  it("loses an erased user's rows, and falls back on those of others", async () => {
    await sparkify('erase', '--lake', lake, '--user', '7');
    assert.deepEqual(await rowsOf('devices'), [
      ['car', NEXT_MONTH],
      ['phone', NOON],
    ]);
    assert.equal((await rowsOf('play_methods')).length, 3);
    assert.ok(filesIn(lake).includes('genres/_SUCCESS'));
  });
});
