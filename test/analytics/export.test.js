import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { quote, readTable, sql } from '../support/duckdb.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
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

  it('writes CSV that tells null from empty, and guards formulas unless told not to', async () => {
    const csv = (artist) =>
      `user_id,start_time,artist_name,song_title,duration,song_id,empty\n${BIG_ID},2018-11-15 11:59:59.123,${artist},"a ""b"",\nc",0.30000000000000004,,""\n`;
    assert.equal(await textOf('odd.csv', ODD_ROW), csv("'+44"));
    assert.equal(await textOf('odd.csv', ODD_ROW, '--no-guard-formulas'), csv('+44'));
    assert.equal(
      await sparkifyOk(['query', '--lake', lake, '--format', 'csv', '--no-guard-formulas', ODD_ROW]),
      csv('+44'),
    );
  });

  it('writes an interval as SQL does in CSV and in a table, and by its parts in JSON', async () => {
    const query = "SELECT INTERVAL '1 month 2 days 3.5 seconds' AS length, NULL::INTERVAL AS none";
    assert.equal(await textOf('span.csv', query), 'length,none\n1 month 2 days 00:00:03.5,\n');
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

  it("leaves an older file alone when the query fails, and stays out of the lake's tables", async () => {
    const out = join(tempFolder(), 'kept.csv');
    writeFileSync(out, 'before');
    await assertRefused(['query', '--lake', lake, '--out', out, 'SELECT nope FROM users'], 2, /nope/);
    assert.equal(readFileSync(out, 'utf8'), 'before');
    await assertRefused(
      ['query', '--lake', lake, '--out', join(lake, 'users/x.parquet'), 'FROM users'],
      2,
      /lake's own folders/,
    );
  });
});
