import assert from 'node:assert/strict';
import { openSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { withAnswers } from '../support/answers.js';
import { quote, readTable, sql } from '../support/duckdb.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyOk } from '../support/process.js';
import { NOON, play, plays } from '../support/records.js';

const BIG_ID = 2n ** 62n + 1n;

describe('query --out', () => {
  let lake;
  before(async () => {
    lake = tempFolder();
    const odd = play({ ts: NOON - 877, userId: BIG_ID, artist: '+44', song: 'a "b",\nc', length: 0.1 + 0.2 });
    await runJob({ input: writeFiles({ 'log_data/e.json': [odd, ...plays(5000)] }), output: lake });
  });

  async function exported(name, query, ...flags) {
    const out = join(tempFolder(), "it's", name);
    await sparkifyOk(['query', '--lake', lake, '--out', out, query, ...flags]);
    return out;
  }
  const textOf = async (...args) => readFileSync(await exported(...args), 'utf8');
  const ODD_ROW = `SELECT user_id, start_time, artist_name, song_title, duration, song_id, '' AS empty FROM songplays WHERE user_id > 39`;

  it('writes Parquet with every row and type, whatever the form of the query', async () => {
    const all = await exported('plays.PARQUET', 'CREATE TABLE t AS FROM songplays; FROM t ORDER BY 1; -- all');
    assert.deepEqual(await sql(`FROM read_parquet(${quote(all)})`), await readTable(lake, 'songplays'));
    const sums = await exported(
      'sums.parquet',
      'SELECT sum(user_id) AS "a ""b""", [sum(user_id)] AS list, NULL AS nothing FROM songplays',
    );
    const total = String(BIG_ID + 39n * 5000n);
    assert.deepEqual(await sql(`SELECT COLUMNS(*)::VARCHAR FROM read_parquet(${quote(sums)})`), [
      { 'a "b"': total, list: `[${total}]`, nothing: null },
    ]);
    const none = await exported('none.parquet', 'FROM users WHERE false');
    assert.deepEqual(await sql(`SELECT count(user_id) AS n FROM read_parquet(${quote(none)})`), [{ n: 0 }]);
  });

  it('writes CSV that tells null from empty, and guards formulas only in a file that is not for a program', async () => {
    const csv = (artist) =>
      `user_id,start_time,artist_name,song_title,duration,song_id,empty\n${BIG_ID},2018-11-15 11:59:59.123,${artist},"a ""b"",\nc",0.30000000000000004,,""\n`;
    assert.equal(await textOf('odd.csv', ODD_ROW), `\ufeff${csv("'+44")}`);
    assert.equal(await textOf('odd.csv', ODD_ROW, '--no-guard-formulas'), csv('+44'));
    const printing = ['query', '--lake', lake, '--format', 'csv', ODD_ROW];
    assert.equal(await sparkifyOk(printing), csv('+44'));
    const redirected = join(tempFolder(), 'odd.csv');
    await sparkifyOk(printing, { stdio: ['ignore', openSync(redirected, 'w'), 'pipe'] });
    assert.equal(readFileSync(redirected, 'utf8'), csv("'+44"));
  });

  it('writes an interval as SQL does in CSV and in a table, and by its parts in JSON', async () => {
    const query = "SELECT INTERVAL '1 month 2 days 3.5 seconds' AS length, NULL::INTERVAL AS none";
    assert.equal(await textOf('span.csv', query), '\ufefflength,none\n1 month 2 days 00:00:03.5,\n');
    assert.match(await sparkifyOk(['query', '--lake', lake, query]), /^1 month 2 days 00:00:03\.5 +NULL$/m);
    assert.deepEqual(JSON.parse(await textOf('span.jsonl', query)).length, { months: 1, days: 2, micros: '3500000' });
  });

  it('writes JSON Lines, one row on each', async () => {
    assert.equal((await textOf('all.jsonl', 'FROM songplays')).split('\n').length, 5001 + 1);
    assert.deepEqual(JSON.parse(await textOf('odd.jsonl', ODD_ROW)), {
      ...{ user_id: String(BIG_ID), start_time: '2018-11-15 11:59:59.123', artist_name: '+44' },
      ...{ song_title: 'a "b",\nc', duration: 0.1 + 0.2, song_id: null, empty: '' },
    });
  });

  it('writes nested and odd types to Parquet, as text where Parquet would change them', async () => {
    const values = {
      "(1, 'a')": "{'v1': 1, 'v2': a}",
      '[(1::HUGEINT << 100, map([1], [(2, 3)]))]':
        "[{'v1': 1267650600228229401496703205376, 'v2': {1={'v3': 2, 'v4': 3}}}]",
      '1::UHUGEINT << 127': String(2n ** 127n),
      "'HUGEINT'::ENUM('HUGEINT', '\"\"')": 'HUGEINT',
      'INTERVAL 90 SECOND': '00:01:30',
      '-INTERVAL 1 DAY': '-1 day',
      '[INTERVAL 1 MICROSECOND]': "['00:00:00.000001']",
      'INTERVAL 2000 HOUR': '2000:00:00',
    };
    const file = quote(await exported('odd.parquet', `SELECT ${Object.keys(values)}`));
    const [row] = await sql(`SELECT COLUMNS(*)::VARCHAR FROM read_parquet(${file})`);
    assert.deepEqual(Object.values(row), Object.values(values));
  });

  it("writes the extremes of all DuckDB's types in every format @long", async () => {
    for (const ending of ['parquet', 'xlsx', 'csv'])
      assert.ok(statSync(await exported(`all.${ending}`, 'FROM test_all_types()')).size > 1000, ending);
    const [least] = (await textOf('all.jsonl', 'FROM test_all_types()')).split('\n', 1).map((line) => JSON.parse(line));
    assert.deepEqual([least.hugeint, least.timestamp_tz], [String(-(2n ** 127n)), '290309-12-22 (BC) 00:00:00+00']);
  });

  it('leaves no temporary folder when its reader leaves early', async () => {
    const env = { TMPDIR: tempFolder() };
    const printing = sparkify(['query', '--lake', lake, '--format', 'jsonl', 'FROM songplays'], { env });
    printing.child.stdout.once('data', () => printing.child.stdout.destroy());
    assert.equal((await printing).code, 0);
    assert.deepEqual(readdirSync(env.TMPDIR), []);
  });

  it('refuses what Excel cannot hold', async () => {
    const args = ['query', '--lake', lake, '--out', join(tempFolder(), 'big.xlsx')];
    await assertRefused([...args, 'FROM range(1048576)'], 2, /has 1,048,576 rows, and Excel takes 1,048,575/);
    await assertRefused([...args, "SELECT repeat('a', 32768) AS long"], 2, /long has 32,768 characters/);
  });

  it("spills a result that is larger than DuckDB's memory, and keeps its order @long", async () => {
    const query = 'SELECT range AS n, repeat(md5(range::VARCHAR), 4) AS text FROM range(3000000) ORDER BY 1 DESC';
    const path = join(tempFolder(), 'large.parquet');
    await withAnswers(lake, query, { memoryBytes: 200e6 }, async (database) => {
      await database.parquet(query, path);
      let next = 3_000_000;
      for await (const rows of (await database.answer(query)).chunks()) for (const [n] of rows) assert.equal(n, --next);
      assert.equal(next, 0);
    });
    assert.deepEqual(await sql(`SELECT count(text) AS n FROM read_parquet(${quote(path)})`), [{ n: 3_000_000 }]);
  });

  it("writes every format from a result that is larger than Node's heap @long", async () => {
    const query = ['query', '--lake', lake, 'SELECT repeat(md5(range::VARCHAR), 20) AS text FROM range(200000)'];
    const env = { NODE_OPTIONS: '--max-old-space-size=64' };
    for (const ending of ['csv', 'jsonl', 'xlsx', 'parquet']) {
      const out = join(tempFolder(), `large.${ending}`);
      await sparkifyOk([...query, '--out', out], { env });
      assert.ok(statSync(out).size > 200_000 * 16, ending);
    }
    for (const format of ['table', 'json']) {
      const out = join(tempFolder(), 'printed');
      await sparkifyOk([...query, '--format', format], { env, stdio: ['ignore', openSync(out, 'w'), 'pipe'] });
      assert.ok(statSync(out).size > 200_000 * 640, format);
    }
  });
});
