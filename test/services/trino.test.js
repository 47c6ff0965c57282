import assert from 'node:assert/strict';
import { QUESTIONS } from '#src/analytics/questions.js';
import { glueViews } from '#src/publish/catalog/glue/tables.js';
import { latestSnapshot } from '#src/publish/snapshot.js';
import { comparable } from '../support/comparable.js';
import { writeFiles } from '../support/files.js';
import { startGlue } from '../support/glue-server.js';
import { startNights } from '../support/history.js';
import { sparkifyOk } from '../support/process.js';
import { ODD } from '../support/reader-cases.js';
import { play, sampleInput } from '../support/records.js';
import { startRestCatalog } from '../support/rest-catalog/server.js';
import { BUCKET, startS3 } from '../support/s3-server.js';
import { startTrino } from '../support/trino/server.js';
import { followTutorial } from '../support/tutorial.js';

const TABLES = ['songplays', 'users', 'songs', 'artists', 'time', 'events'];
/** The ending of the tables' names in each of Trino's catalogues, for a lake with all three formats. */
const ENDINGS = { hive: '', delta: '_delta', iceberg: '_iceberg' };
const WITH_REST = { ...ENDINGS, rest: '' };
const ALL_FORMATS = { formats: 'parquet,delta,iceberg', events: true };

const FILTERS = [
  ['songplays', "start_time >= TIMESTAMP '2019-01-01 00:00:00'"],
  ['songplays', "start_time = TIMESTAMP '2018-11-15 12:00:00.123'"],
  ['songplays', 'user_id = 4611686018427387905'],
  ['songplays', "year = 2018 AND month = 12 AND level = 'paid'"],
  ['events', "event_time < TIMESTAMP '2018-12-31 00:00:00' AND page <> 'NextSong'"],
  ['users', "first_name = '～'"],
  ['songs', "artist_id = '😀'"],
];

/** Trino writes a time with its zone and three decimals, and DuckDB with as few as it needs. */
const withTimesInMs = (rows) =>
  comparable(rows).map((row) =>
    row.replace(/"(\d{4}-\d\d-\d\d) ([\d:.]+)( UTC)?"/g, (_, day, time) => Date.parse(`${day}T${time}Z`)),
  );

describe('Trino @long', () => {
  let s3, glue, rest, trino;
  before(async function () {
    this.timeout(1_800_000);
    [s3, glue] = await Promise.all([startS3(), startGlue()]);
    rest = await startRestCatalog(s3);
    trino = await startTrino({ s3, glue, rest });
  });
  after(() => Promise.all([trino?.stop(), glue?.stop(), rest?.stop(), s3?.stop()]));

  async function newLake(flags, shape) {
    const place = { ...s3, flags: { ...s3.flags, 'catalog.glue.endpoint': glue.endpoint } };
    const input = await s3.upload(writeFiles(ODD, await sampleInput(shape)));
    const nights = await startNights(place, {}, { input, ...flags });
    await nights.run();
    const command = (...args) => sparkifyOk([...args, '--lake', nights.job.output], { env: s3.env });
    return { ...nights, command, rowsOf: async (...args) => JSON.parse(await command(...args, '--format', 'json')) };
  }

  const inBothCatalogs = (schema) => ({
    ...ALL_FORMATS,
    'catalog.glue.database': schema,
    'catalog.rest.url': rest.endpoint,
    'catalog.rest.namespace': schema,
  });

  /** Compares every table, and some filters, in each catalogue with what `query` gives. */
  async function assertSameRows(lake, schema, endings = WITH_REST) {
    for (const [table, condition] of [...TABLES.map((name) => [name, 'true']), ...FILTERS]) {
      const expected = await lake.rowsOf('query', `SELECT * FROM ${table} WHERE ${condition}`);
      assert.notEqual(expected.length, 0, `${table} where ${condition}`);
      for (const [catalog, ending] of Object.entries(endings)) {
        const sql = `SELECT * FROM ${catalog}.${schema}.${table}${ending} WHERE ${condition}`;
        assert.deepEqual(withTimesInMs(await trino.query(sql)), withTimesInMs(expected), sql);
      }
    }
  }

  it('takes extra as JSON, whatever the records held', async () => {
    const values = ['"cut\\ud83d"', '{"\\udc00":"\\u0000"}', '1e999', '1e9999999999', '9'.repeat(2000)];
    values.push(`${'['.repeat(63)}${']'.repeat(63)}`, `{"${'k'.repeat(60_000)}":1}`, '{"\\ud800":1,"\\ud801":2}');
    const lines = values.map(
      (value, index) =>
        `${JSON.stringify(play({ ts: 1e12 + index, itemInSession: index })).slice(0, -1)},"odd":${value},"z":1}\n`,
    );
    const database = glue.newDatabase();
    const place = { ...s3, flags: { ...s3.flags, 'catalog.glue.endpoint': glue.endpoint } };
    const flags = { events: true, 'catalog.glue.database': database };
    await (await startNights(place, { 'log_data/a.json': lines.join('') }, flags)).run();
    const read = "json_value(extra, 'strict $.z') AS text, json_extract_scalar(json_parse(extra), '$.z') AS parsed";
    const rows = await trino.query(`SELECT ${read} FROM hive.${database}.events ORDER BY event_time`);
    assert.deepEqual(
      rows,
      values.map(() => ({ text: '1', parsed: '1' })),
    );
  });

  describe('gives the rows that query gives, in all three formats through Glue, and through a REST catalogue', () => {
    let lake, database;
    const count = async (from) => (await trino.query(`SELECT count(*) AS n FROM ${from}`))[0].n;
    before(async () => {
      database = glue.newDatabase();
      lake = await newLake(inBothCatalogs(database));
    });

    it('after the first run', () => assertSameRows(lake, database));

    it('in the views, which the run has created', () => assertSameViews(lake, `hive.${database}`));

    it('after a new column and a new month', async () => {
      await lake.write({ 'log_data/march.json': [play({ ts: Date.UTC(2019, 2, 3), userId: 500, arm: 'b' })] });
      await lake.run({ columns: ['songplays.arm:string=arm', 'users.since:timestamp=registration'] });
      await assertSameRows(lake, database);
      assert.equal(await count(`hive.${database}.songplays WHERE arm = 'b'`), 1);
    });

    it('after a rollback, and from the snapshot before it', async () => {
      await lake.rollBack(1);
      await assertSameRows(lake, database);
      assert.equal(await count(`hive.${database}.songplays WHERE month = 3`), 0);
      const before = `SELECT arm FROM iceberg.${database}.songplays_iceberg FOR VERSION AS OF BIGINT '2' WHERE month = 3`;
      assert.deepEqual(await trino.query(before), [{ arm: 'b' }]);
      await lake.tag('First-night');
    });

    it('after an erasure', async () => {
      const ofUser = `iceberg.${database}.events_iceberg WHERE user_id = 1`;
      assert.ok((await count(ofUser)) > 0);
      await lake.erase([1n]);
      await assertSameRows(lake, database);
      assert.equal(await count(ofUser), 0);
    });

    it('from a tag, which has lost the erased user and lacks a later column', async () => {
      await lake.run({ columns: 'songplays.arm:string=arm' });
      for (const [table, condition] of [...TABLES.map((name) => [name, 'true']), ...FILTERS]) {
        const expected = await lake.rowsOf('query', `FROM "first-night".${table} WHERE ${condition}`);
        for (const name of [`iceberg.${database}.${table}_iceberg`, `rest.${database}.${table}`]) {
          const sql = `SELECT * FROM ${name} FOR VERSION AS OF 'First-night' WHERE ${condition}`;
          assert.notEqual(expected.length, 0, sql);
          assert.deepEqual(withTimesInMs(await trino.query(sql)), withTimesInMs(expected), sql);
        }
      }
      const tagged = `iceberg.${database}.songplays_iceberg FOR VERSION AS OF 'First-night'`;
      assert.equal(await count(`${tagged} WHERE user_id = 1 OR month = 3`), 0);
    });
  });

  it('follows a lake that changes to text ids, in its tables, views and questions', async () => {
    const schema = glue.newDatabase();
    const lake = await newLake(inBothCatalogs(schema));
    const [{ song_id, artist_name }] = await lake.rowsOf('query', 'FROM songs WHERE year > 0 ORDER BY song_id LIMIT 1');
    const byId = { songId: song_id, song: null, artist: null, msPlayed: 1500, sessionId: 's-1' };
    await lake.write({ 'log_data/text.json': ['007', "o'k"].map((userId) => play({ ...byId, userId })) });
    await lake.run({ idType: 'string' });
    await assertSameViews(lake, `hive.${schema}`);
    for (const table of ['songplays', 'users', 'events']) {
      const expected = withTimesInMs(await lake.rowsOf('query', `FROM ${table}`));
      for (const [catalog, ending] of Object.entries(WITH_REST))
        assert.deepEqual(
          withTimesInMs(await trino.query(`SELECT * FROM ${catalog}.${schema}.${table}${ending}`)),
          expected,
        );
    }
    for (const name of Object.keys(QUESTIONS).filter((name) => name !== 'unmatched')) {
      const args = ['ask', name, '--user', name === 'top-songs' ? "o'k" : '007', '--artist', artist_name];
      const sql = (await lake.command(...args, '--sql')).replace(/;\n$/, '');
      const expected = await lake.rowsOf(...args);
      assert.notEqual(expected.length, 0, sql);
      assert.deepEqual(await trino.query(sql, { catalog: 'hive', schema }), expected, sql);
    }
  });

  it("answers the tutorial's query", async () => {
    const sql = await followTutorial({ s3, glue });
    const expected = await sparkifyOk(
      ['query', '--lake', `s3://${BUCKET}/lake`, '--format', 'json', sql.replace('tutorial.', '')],
      { env: s3.env },
    );
    assert.deepEqual(await trino.query(sql, { catalog: 'iceberg', schema: 'tutorial' }), JSON.parse(expected));
  });

  for (const format of ['iceberg', 'delta']) {
    it(`finds a lake's only format under the tables' own names, and its views, for ${format}`, async () => {
      const database = glue.newDatabase();
      const lake = await newLake({ formats: format, events: true, 'catalog.glue.database': database });
      await assertSameRows(lake, database, { [format]: '' });
      await assertSameViews(lake, `${format}.${database}`);
    });
  }

  it("reads the views that are made for Amazon's Glue through a catalogue with Athena's name", async () => {
    const database = glue.newDatabase();
    const lake = await newLake({ events: true, 'catalog.glue.database': database });
    const { commit } = await latestSnapshot(await lake.lake());
    for (const TableInput of glueViews(commit, { database, region: 'us-east-1', endpoint: '' })) {
      assert.match(atob(TableInput.ViewOriginalText.split(' ')[3]), /"catalog":"awsdatacatalog"/);
      await glue.client.updateTable({ DatabaseName: database, TableInput });
    }
    await assertSameViews(lake, `awsdatacatalog.${database}`);
  });

  for (const [title, flags, more, endings] of [
    ['for all three formats', { ...ALL_FORMATS, 'parquet.songPartitions': 'year' }, [], ENDINGS],
    ['without projection', { events: true }, ['--no-projection'], { hive: '' }],
  ]) {
    it(`runs the statements of ddl --dialect trino, ${title}`, async () => {
      const [lake, database] = [await newLake(flags), glue.newDatabase()];
      const statements = await lake.command('ddl', '--dialect', 'trino', '--database', database, ...more);
      for (const statement of statements.split(/;$/m).slice(0, -1)) await trino.query(statement);
      await assertSameRows(lake, database, endings);
      await assertSameViews(lake, `hive.${database}`);
    });
  }

  async function assertSameViews(lake, schema) {
    for (const view of ['sessions', 'user_levels']) {
      const found = await trino.query(`SELECT * FROM ${schema}.${view}`);
      assert.deepEqual(withTimesInMs(found), withTimesInMs(await lake.rowsOf('query', `FROM ${view}`)), view);
    }
  }

  for (const [formats, catalog] of [
    ['parquet', 'hive'],
    ['iceberg', 'iceberg'],
  ]) {
    it(`runs Athena's views, and gives ask's answers to ask's SQL, over ${formats}`, async () => {
      const schema = glue.newDatabase();
      const shape = { events: 3000, users: 30, days: 45, startMs: Date.UTC(2018, 11, 1) };
      const lake = await newLake({ formats, events: true, 'catalog.glue.database': schema }, shape);
      const statements = (await lake.command('ddl')).split(/;$/m).filter((text) => text.includes('VIEW'));
      for (const statement of statements) await trino.query(statement, { catalog, schema });
      await assertSameViews(lake, `${catalog}.${schema}`);
      for (const name of Object.keys(QUESTIONS)) {
        const needed = QUESTIONS[name].needs ? ['--user', 1] : [];
        for (const filters of [
          [],
          ['--place', ',', '--from', '2018-12-10', '--to', '2018-12-31', '--time-zone', 'America/Los_Angeles'],
        ]) {
          const args = ['ask', name, ...needed, ...filters];
          const sql = (await lake.command(...args, '--sql')).replace(/;\n$/, '');
          const expected = await lake.rowsOf(...args);
          assert.notEqual(expected.length, 0, sql);
          assert.deepEqual(await trino.query(sql, { catalog, schema }), expected, sql);
        }
      }
    });
  }
});
