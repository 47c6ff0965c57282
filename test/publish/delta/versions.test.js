import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { daysLater } from '../../support/clock.js';
import { lakeOf, night, plainTablesOf } from '../../support/small-lake.js';
import { entryName, logOf, readDelta, readEntry, snapshotOf } from '../../support/delta/replay.js';
import { filesIn, tempFolder } from '../../support/files.js';
import { assertRefused, sparkifyOk } from '../../support/process.js';

const COUNT = 'SELECT count(*) AS n FROM songplays WHERE year = 2018 AND month = 11';
const countAt = async (lake, at) =>
  Number((await sparkifyOk(['query', '--lake', lake, '--at', at, '--format', 'csv', COUNT])).split('\n')[1]);
const userFiles = (lake) => readdirSync(join(lake, 'delta/users')).filter((name) => name.startsWith('part-'));

describe('old Delta versions', () => {
  it('stay readable for seven days after they are replaced, and then go, also on a night with no commit', async () => {
    const { input, output, run } = await lakeOf(1);
    const first = await plainTablesOf(input);
    await daysLater(30, () => run(night(1)));
    await daysLater(36.9, () => run(night(2)));
    assert.deepEqual(await readDelta(output, 0), first);
    assert.equal((await daysLater(37.1, run)).commit, 3);
    assert.equal(userFiles(output).length, 2);
    assert.equal((await readDelta(output, 1)).users.length, 2);
  });

  it('follow the days that the lake remembers', async () => {
    const { output, run } = await lakeOf(2, { formats: 'delta', 'delta.retainDays': 30 });
    await daysLater(20, () => run(night(2)));
    assert.equal(userFiles(output).length, 3);
    await daysLater(20, () => run({}, { 'delta.retainDays': 0 }));
    assert.equal(userFiles(output).length, 1);
    const { configuration } = (await snapshotOf(output, 'users')).metaData;
    assert.equal(configuration['delta.deletedFileRetentionDuration'], 'interval 3650 days');
  });

  it('take their log entries with them, up to a checkpoint', async () => {
    const { input, output, run } = await lakeOf(12);
    await daysLater(8, run);
    const expected = [
      entryName(10).replace('json', 'checkpoint.parquet'),
      entryName(10),
      entryName(11),
      '_last_checkpoint',
    ];
    assert.deepEqual(filesIn(logOf(output, 'users')), expected);
    assert.deepEqual(await readDelta(output), await plainTablesOf(input));
  });

  describe('--at', () => {
    let output;
    const dayOf = (version) => new Date(readEntry(output, 'users', version)[0].commitInfo.timestamp).toISOString();

    before(async () => {
      const lake = await daysLater(-20, () => lakeOf(1, { formats: 'parquet,delta' }));
      output = lake.output;
      for (const [index, days] of [-10, -3, 0].entries()) await daysLater(days, () => lake.run(night(index + 1)));
    });

    it('reads a commit, the end of a day, or a moment', async () => {
      const justBefore = new Date(Date.parse(dayOf(2)) - 1).toISOString();
      const moments = ['2', '4', dayOf(2).slice(0, 10), dayOf(2), justBefore];
      assert.deepEqual(await Promise.all(moments.map((at) => countAt(output, at))), [2, 4, 3, 3, 2]);
    });

    it('is taken by ask and report', async () => {
      const rows = JSON.parse(await sparkifyOk(['ask', 'top-songs', '--lake', output, '--at', 3, '--format', 'json']));
      assert.equal(rows[0].plays, 3);
      const page = join(tempFolder(), 'report.html');
      await sparkifyOk(['report', '--lake', output, '--at', 3, '--out', page]);
      assert.match(readFileSync(page, 'utf8'), /commit 3\b/i);
    });

    it('says what is too old, what has not come, and what is no moment', async () => {
      const refused = (at, pattern) => assertRefused(['query', '--lake', output, '--at', at, COUNT], 2, pattern);
      await refused('1', /Commit 1 is too old\. The oldest that can be read is commit 2,.*7 days/);
      await refused(dayOf(0).slice(0, 10), /is too old/);
      await refused('5', /no commit 5.*newest is 4/);
      await refused('2026-02-30', /commit's number, a date/);
    });

    it('reads only the newest commit of a lake without Delta tables', async () => {
      const plain = (await lakeOf(2, {})).output;
      assert.equal(await countAt(plain, '2'), 2);
      await assertRefused(
        ['query', '--lake', plain, '--at', '1', COUNT],
        2,
        /too old.*add delta or iceberg to --formats/,
      );
    });
  });
});
