import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { timeZoneNamed } from '#src/config/lake-settings.js';
import { rowsOf } from '../support/answers.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { sparkifyOk } from '../support/process.js';
import { play } from '../support/records.js';

/** The first two are both at 01:30 in Los Angeles, where the clocks went back between them. */
const TIMES = ['2018-11-04T08:30Z', '2018-11-04T09:30Z', '2018-12-31T20:00Z', '2019-01-01T03:00Z'];
const input = () =>
  writeFiles({ 'log_data/e.json': TIMES.map((time, index) => play({ ts: Date.parse(time), userId: index + 1 })) });

describe('--time-zone', () => {
  let lake;
  // The machine's own zone must have no say.
  const rowsIn = async (zone, ...args) =>
    JSON.parse(
      await sparkifyOk([...args, '--lake', lake, '--time-zone', zone, '--format', 'json'], {
        env: { TZ: 'Asia/Tehran' },
      }),
    );
  beforeEach(() => (lake = tempFolder()));

  for (const flags of [{}, { formats: 'delta', 'parquet.writer': 'parquetjs-lite' }, { formats: 'iceberg' }]) {
    it(`gives each time with the zone's offset then, and leaves stored columns in UTC, with ${JSON.stringify(flags)}`, async () => {
      await runJob({ input: input(), output: lake, ...flags });
      const sql = 'SELECT start_time, hour(start_time) AS local, hour AS stored, year FROM time ORDER BY 1';
      assert.deepEqual(await rowsIn('America/Los_Angeles', 'query', sql), [
        { start_time: '2018-11-04 01:30:00-07', local: 1, stored: 8, year: 2018 },
        { start_time: '2018-11-04 01:30:00-08', local: 1, stored: 9, year: 2018 },
        { start_time: '2018-12-31 12:00:00-08', local: 12, stored: 20, year: 2018 },
        { start_time: '2018-12-31 19:00:00-08', local: 19, stored: 3, year: 2019 },
      ]);
    });
  }

  it('is right after a change of the writer, although the two give DuckDB different types of time', async () => {
    const folder = input();
    await runJob({ input: folder, output: lake, 'parquet.writer': 'parquetjs-lite' });
    await runJob({
      input: writeFiles({ 'log_data/more.json': [play({ ts: Date.UTC(2019, 5, 1) })] }, folder),
      output: lake,
    });
    assert.deepEqual(
      await rowsIn('asia/kolkata', 'query', 'SELECT min(start_time) AS first, max(start_time) AS last FROM songplays'),
      [{ first: '2018-11-04 14:00:00+05:30', last: '2019-06-01 05:30:00+05:30' }],
    );
  });

  it("finds the plays of a local day or year in the files of UTC's next or last month", async () => {
    await runJob({ input: input(), output: lake });
    for (const [zone, filters, listeners] of [
      ['America/Los_Angeles', '--from 2018-12-31 --to 2018-12-31', 2],
      ['America/Los_Angeles', '--year 2019', 0],
      ['Asia/Tokyo', '--from 2019-01-01', 2],
      ['Asia/Tokyo', '--year 2018', 2],
    ])
      assert.deepEqual(
        await rowsIn(zone, 'ask', 'listeners', ...filters.split(' ')),
        [{ listeners }],
        `${zone} ${filters}`,
      );
    assert.equal((await rowsIn('Asia/Tokyo', 'ask', 'user-top-songs', '--user', 3))[0].year, 2019);
  });

  it('gives the report local days and hours', async () => {
    await runJob({ input: input(), output: lake });
    const out = join(tempFolder(), 'report.html');
    await sparkifyOk(['report', '--lake', lake, '--out', out, '--time-zone', 'America/Los_Angeles']);
    assert.match(
      readFileSync(out, 'utf8'),
      /to 31 December 2018\. Times are in America\/Los_Angeles\.[^]*The peak is Sunday at 01:00, with 2 plays/,
    );
  });

  it('refuses an abbreviation, which can stand for several zones', () => {
    assert.deepEqual(['BST', 'ist', 'EST', 'utc', 'europe/london'].map(timeZoneNamed), [
      undefined,
      undefined,
      undefined,
      'UTC',
      'Europe/London',
    ]);
  });
});

describe('AT TIME ZONE', () => {
  const TOKYO = "AT TIME ZONE 'Asia/Tokyo'";
  const VIA_UTC = `start_time AT TIME ZONE 'UTC' ${TOKYO}`;
  const FIRST = "(SELECT *, 'Asia/Tokyo' AS zone FROM songplays WHERE user_id = 1)";
  const LOCAL = '2018-11-04 17:30:00';
  let lake;
  before(() => runJob({ input: input(), output: (lake = tempFolder()) }));

  it("gives the zone's own time in every form, also side by side", async () => {
    const forms = [
      `start_time ${TOKYO}`,
      "timezone('Asia/Tokyo', start_time)",
      'start_time at time zone zone',
      "start_time AT /* local */ TIME -- of\n ZONE 'Asia/Tokyo'",
      `start_time::TIMESTAMP AT TIME ZONE 'UTC' ${TOKYO}`,
      `date_trunc('minute', start_time) ${TOKYO}`,
      VIA_UTC,
      "timezone('Asia/Tokyo', timezone('UTC', start_time))",
      `(SELECT utc ${TOKYO} FROM (SELECT start_time AT TIME ZONE 'utc' AS utc))`,
      `TIMESTAMP '2018-11-04 08:30' AT TIME ZONE 'UTC' ${TOKYO}`,
    ];
    for (const some of [...forms.map((form) => [form]), forms]) {
      const [row] = await rowsOf(lake, `SELECT ${some} FROM ${FIRST}`);
      assert.deepEqual(Object.values(row), Array(some.length).fill(LOCAL), String(some));
    }
    const created = `CREATE TABLE t AS FROM ${FIRST}; SELECT start_time ${TOKYO} AS local FROM t`;
    assert.deepEqual(await rowsOf(lake, created), [{ local: LOCAL }]);
  });

  it('still takes a local time to its instant, and leaves other queries their times without a zone', async () => {
    const found = `SELECT user_id FROM songplays WHERE start_time = TIMESTAMP '${LOCAL}' ${TOKYO}`;
    assert.deepEqual(await rowsOf(lake, found), [{ user_id: 1 }]);
    assert.deepEqual(await rowsOf(lake, `SELECT start_time, ${VIA_UTC} AS local FROM ${FIRST}`), [
      { start_time: '2018-11-04 08:30:00', local: LOCAL },
    ]);
  });

  it("writes times inside lists and structs with the zone's offset too", async () => {
    const sql = `SELECT {times: [start_time, NULL]} AS nested FROM ${FIRST}`;
    assert.deepEqual(await rowsOf(lake, sql, { timeZone: 'Asia/Tokyo' }), [
      { nested: { times: [`${LOCAL}+09`, null] } },
    ]);
  });

  it('is refused after a cast that takes the zone off', async () => {
    for (const cast of ['start_time::timestamp', 'CAST("start_time" AS TIMESTAMP)'])
      await assert.rejects(rowsOf(lake, `SELECT ${cast} ${TOKYO} FROM songplays`), /Leave the cast out/);
  });

  it('is right with --time-zone too, which refuses the way through UTC', async () => {
    const options = { timeZone: 'Europe/Paris' };
    const sql = `SELECT start_time ${TOKYO} AS local, start_time AT TIME ZONE 'UTC' AS utc FROM ${FIRST}`;
    assert.deepEqual(await rowsOf(lake, sql, options), [{ local: LOCAL, utc: '2018-11-04 08:30:00' }]);
    await assert.rejects(rowsOf(lake, `SELECT ${VIA_UTC} FROM songplays`, options), /Leave that step out/);
  });
});
