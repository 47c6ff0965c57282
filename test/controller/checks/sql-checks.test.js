import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder, writeFiles } from '../../support/files.js';
import { filesThatMention } from '../../support/history.js';
import { assertRefused, ROOT, sparkifyJson, sparkifyOk } from '../../support/process.js';
import { afterEightDays, checkOf, logOf, playsOn, refusalOf, startService } from '../../support/service.js';

const fileWith = (sql, name = 'mine') => join(writeFiles({ [`${name}.sql`]: sql }), `${name}.sql`);
const NEGATIVE = '-- No play runs backwards.\nSELECT song_title, duration FROM songplays WHERE duration < 0; -- Ever.';

/** The first rows that a query gives as a check. */
async function rowsOf(nights, sql, flags) {
  const { values } = await refusalOf(nights.run({ ...flags, 'checks.files': fileWith(sql) }));
  return values[0].match(/\{.*?\}/g).map((row) => JSON.parse(row));
}

describe("a team's own check", () => {
  it('refuses under any policy, shows the first rows, and stores only their count', async () => {
    const nights = await afterEightDays();
    await nights.write({
      [logOf(8)]: playsOn(8, 100, (index) => (index < 7 ? { length: -200, song: 'Backwards' } : {})),
    });
    const { input, output } = nights.job;
    const args = ['run', '--input', input, '--output', output, '--checks', 'off', '--check', fileWith(NEGATIVE)];
    const { stdout, stderr } = await assertRefused(
      [...args, '--json'],
      3,
      /mine\.sql returned 7 rows\..*--accept mine to the same command/,
    );
    assert.equal(stderr.match(/\{"song_title":"Backwards","duration":-200\}/g).length, 5);
    assert.equal(checkOf(JSON.parse(stdout), 'mine').status, 'failed');
    assert.deepEqual(await filesThatMention(join(output, '_sparkify/runs'), /Backwards/), []);
    assert.equal((await nights.tables()).songplays.length, 800);

    const status = await sparkifyOk(['status', '--lake', output]);
    assert.match(status, /read them was refused: 1 file with 100 records[^]*\nmine +failed +\S+ returned 7 rows\./);
    assert.match(
      await sparkifyOk([...args, '--accept', 'mine']),
      /\nChecks +1 accepted \(mine\), \d+ passed, \d+ skipped\n/,
    );
    const after = await sparkifyJson(['status', '--lake', output]);
    assert.deepEqual([checkOf(after, 'mine').status, after.waiting.files], ['accepted', 0]);
    const page = join(tempFolder(), 'report.html');
    await sparkifyOk(['report', '--lake', output, '--out', page]);
    assert.match(readFileSync(page, 'utf8'), /<td>mine<\/td><td class="accepted">accepted<\/td>/);
  });

  for (const formats of ['parquet', 'delta']) {
    it(`sees the changed months and the whole of the other tables, in ${formats}`, async () => {
      const nights = await startService(Array(19).fill(20), { formats, events: true });
      await nights.run();
      await nights.write({ [logOf(19)]: playsOn(19, 20, () => ({ userId: '77' })) });
      const counts = ['songplays', 'time', 'events', 'users', 'songs'].map(
        (table) => `(SELECT count(*) FROM ${table}) AS "${table}"`,
      );
      assert.deepEqual(await rowsOf(nights, `SELECT ${counts}`), [
        { songplays: 60, time: 60, events: 60, users: 11, songs: 1 },
      ]);
      assert.deepEqual(await rowsOf(nights, 'FROM changed_days'), [
        { day: '2018-11-03', plays_before: 0, plays_after: 20 },
      ]);
    });
  }

  it('finds a day among the changed ones when only a value is corrected, and none when nothing is', async () => {
    const nights = await afterEightDays();
    const files = { 'checks.files': [fileWith('FROM changed_days', 'days'), fileWith('FROM songplays', 'plays')] };
    assert.deepEqual(
      (await nights.run(files)).checks.slice(-2).map(({ status }) => status),
      ['passed', 'passed'],
    );
    await nights.write({ [logOf(3)]: playsOn(3, 100, () => ({ location: 'Elsewhere' })) });
    assert.deepEqual(await rowsOf(nights, 'FROM changed_days'), [
      { day: '2018-10-18', plays_before: 100, plays_after: 100 },
    ]);
  });

  it('exits 2 for a query that cannot run, with the rows stored and no value in the report', async () => {
    const nights = await afterEightDays({ missingInput: 'keep' });
    await nights.write({ [logOf(8)]: playsOn(8) });
    for (const [sql, cause] of [
      ['SELEC 1', /syntax error/],
      ['SELECT nothing FROM users', /nothing/],
      ['SELECT first_name::INT FROM users', /Ada/],
      ['FROM users; FROM users WHERE false', /one SELECT statement/],
      ["COPY users TO 'users.csv'", /one SELECT statement/],
    ]) {
      const error = await nights.run({ 'checks.files': fileWith(sql) }).catch((error) => error);
      assert.equal(error.exitCode, 2);
      assert.match(error.values[0], cause);
      assert.doesNotMatch(error.message + JSON.stringify(error.report), /Ada/);
    }
    await nights.remove(logOf(8));
    assert.equal((await nights.run()).tables.songplays.rows, 900);
  });

  it('reaches its tables and no other file, and has the right local time', async () => {
    const nights = await startService([1]);
    const folder = writeFiles({ 'private.csv': 'word\nhush\n' });
    for (const source of [`read_text('${folder}/private.csv')`, `'${folder}/private.csv'`, `glob('${folder}/*')`]) {
      const error = await nights.run({ 'checks.files': fileWith(`FROM ${source}`) }).catch((error) => error);
      assert.equal(error.exitCode, 2);
      assert.match(error.values[0], /Permission Error/);
    }
    const shift =
      "SELECT date_diff('hour', start_time::TIMESTAMP, start_time AT TIME ZONE 'Asia/Tokyo') AS h FROM time";
    assert.deepEqual(await rowsOf(nights, shift), [{ h: 9 }]);
  });

  it('is refused before any work if its file is missing or blank, or its name is taken', async () => {
    const nights = await startService([1]);
    for (const [files, message] of [
      [join(tempFolder(), 'none.sql'), /Cannot read the check .*none\.sql/],
      [fileWith('-- Later.\n'), /has no query/],
      [fileWith('FROM users', 'volume'), /another check with the name volume/],
    ]) {
      const error = await nights.run({ 'checks.files': files }).catch((error) => error);
      assert.match(error.message, message);
      assert.equal(error.report.files.read, 0);
    }
    await assertRefused(['run', '--input', nights.job.input, '--lake', tempFolder(), '--check', ''], 2, /--check/);
  });

  it('works as the docs show it', async () => {
    const [, sql] = /```sql\n([^]*?)```/.exec(readFileSync(join(ROOT, 'docs/checks.md'), 'utf8'));
    const nights = await startService([100], { 'checks.files': fileWith(sql) });
    await nights.run();
    await nights.write({ [logOf(1)]: playsOn(1, 100, (index) => (index === 0 ? { length: -200 } : {})) });
    assert.match((await refusalOf(nights.run())).message, /returned 1 row\./);
  });
});
