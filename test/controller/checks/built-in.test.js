import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { filesIn, tempFolder, writeFiles } from '../../support/files.js';
import { runJob } from '../../support/pipeline.js';
import { unpack, withRealData } from '../../support/real-data.js';
import { DAY_MS, play, sampleInput } from '../../support/records.js';
import {
  afterEightDays,
  checkOf,
  dateOf,
  failuresOf,
  FIRST_DAY_MS,
  logOf,
  playsOn,
  refusalOf,
  startService,
} from '../../support/service.js';

const REFUSE = { 'checks.onFailure': 'refuse' };
const flood = (day) => playsOn(day, 3000, () => ({ userId: '666' }));
const firstHours = (day) => playsOn(day).slice(0, 8);

describe('the built-in checks', () => {
  for (const [night, events, failures, detail] of [
    ['a usual night', playsOn(8), []],
    ['a day that has only begun', firstHours(8), []],
    ['a day with a few near repeats', [...playsOn(8), ...playsOn(8, 100, () => ({ sessionId: 1 })).slice(0, 5)], []],
    ['a day sent twice, byte for byte', [...playsOn(8), ...playsOn(8)], []],
    [
      'a day that never came',
      firstHours(9),
      ['missing_day'],
      /^2018-10-23 has no plays, where 100 are usual\. .*10-22\.json\.$/,
    ],
    [
      'a tenth of the plays',
      playsOn(8, 10),
      ['volume'],
      /^2018-10-23 has 10 plays, where 100 are usual\. .*new\.json\.$/,
    ],
    ['ten times the plays', playsOn(8, 1000), ['volume'], /has 1,000 plays, where 100 are usual/],
    [
      'a test account',
      [...playsOn(8), ...flood(8)],
      ['volume', 'flood'],
      /has 3,000 plays by one user, .* usual figure 10\./,
    ],
    [
      'plays that lost their users',
      playsOn(8, 100, () => ({ userId: '' })),
      ['mix'],
      /100% of its plays by guests, where 0% are/,
    ],
    [
      'plays that lost their songs',
      playsOn(8, 100, () => ({ song: '?' })),
      ['mix'],
      /0% of its plays matched to a song, where 100%/,
    ],
  ]) {
    it(`${failures.length > 0 ? 'warn of' : 'pass'} ${night}, even under --strict`, async () => {
      const nights = await afterEightDays({ strict: true });
      await nights.write({ 'log_data/new.json': events });
      const report = await nights.run();
      assert.deepEqual([report.commit, failuresOf(report), report.warnings.length], [2, failures, failures.length]);
      if (detail) assert.match(checkOf(report, failures.at(-1)).detail, detail);
    });
  }

  it('refuse a day that is sent twice with other sessions', async () => {
    const nights = await afterEightDays();
    await nights.write({ 'log_data/new.json': [...playsOn(8), ...playsOn(8, 100, () => ({ sessionId: 1 }))] });
    assert.match((await refusalOf(nights.run())).message, /near_repeats failed: 2018-10-23 has 100 plays that look/);
  });

  it('report a play dated 2100 and go on, even under --checks refuse', async () => {
    const nights = await afterEightDays(REFUSE);
    await nights.write({ 'log_data/new.json': [...playsOn(8), play({ ts: Date.UTC(2100, 0) })] });
    const report = await nights.run();
    assert.deepEqual([report.tables.songplays.rows, failuresOf(report)], [900, ['findings', 'future']]);
    assert.match(checkOf(report, 'future').detail, /rejected 1 event from the future, in \S+new\.json/);
  });

  it('judge a day that had only begun once a later play finishes it, and then not again', async () => {
    const nights = await afterEightDays();
    const failuresAfter = async (files) => (await nights.write(files), failuresOf(await nights.run()));
    assert.deepEqual(await failuresAfter({ [logOf(8)]: firstHours(8) }), []);
    assert.deepEqual(await failuresAfter({ [logOf(9)]: playsOn(9) }), ['volume']);
    assert.deepEqual(await failuresAfter({ [logOf(10)]: playsOn(10) }), []);
    assert.deepEqual(failuresOf(await nights.run({ full: true, columns: 'songplays.listener:string=userId' })), []);
  });

  it('judge an old day whose file is corrected, though it has as many plays as before', async () => {
    const nights = await afterEightDays();
    await nights.write({ [logOf(3)]: playsOn(3, 100, () => ({ userId: '' })) });
    assert.deepEqual(failuresOf(await nights.run()), ['mix']);
  });

  it('find a bad day among many that are loaded at once, but never the first', async () => {
    const report = await (await startService([2, 100, 100, 0, 100, 100, 5, 100, 100])).run();
    assert.deepEqual(failuresOf(report), ['missing_day', 'volume']);
    assert.match(checkOf(report, 'volume').detail, /^2018-10-21 has 5 plays[^]*10-21\.json\.$/);
  });

  it('add up a flood over the parts of a day', async () => {
    const nights = await afterEightDays({ 'plan.partitionRows': 1000, 'tuning.sliceBytes': 100_000 });
    await nights.write({ [logOf(8)]: flood(8) });
    assert.match(checkOf(await nights.run(), 'flood').detail, /has 3,000 plays by one user/);
  });

  it('notice a catalogue that matched few plays and now matches none', async () => {
    const nights = await startService([]);
    const unmatched = (index) => (index % 10 === 0 ? {} : { song: '?' });
    for (let day = 0; day < 6; day++) await nights.write({ [logOf(day)]: playsOn(day, 400, unmatched) });
    await nights.write({ [logOf(6)]: playsOn(6, 400, () => ({ song: '?' })) });
    assert.match(
      checkOf(await nights.run(), 'mix').detail,
      /^2018-10-21 has 0% of its plays matched to a song, where 10% are/,
    );
  });

  it('are skipped, and say so, where there is too little data', async () => {
    for (const counts of [
      [100, 100, 3],
      [3, 3, 3, 0, 3, 3, 20, 3],
    ]) {
      const report = await (await startService(counts, REFUSE)).run();
      assert.equal(checkOf(report, 'volume').status, 'skipped');
      assert.match(checkOf(report, 'volume').detail, /too little data/);
    }
  });

  it('take their thresholds from the settings, and can be turned off', async () => {
    const nights = await startService([100, 100, 100, 100, 100, 40, 100]);
    const volumeUnder = async (flags) => checkOf(await nights.run({ ...flags, output: tempFolder() }), 'volume').status;
    assert.equal(await volumeUnder({}), 'passed');
    assert.equal(await volumeUnder({ 'checks.volumeFactor': 2 }), 'failed');
    assert.equal(await volumeUnder({ 'checks.volumeFactor': 2, 'checks.onFailure': 'off' }), 'skipped');
  });

  it('notice logs that stop, once a limit is set, whatever a play in the future says', async () => {
    const nights = await afterEightDays();
    await nights.write({ 'log_data/odd.json': [play({ ts: Date.UTC(2100, 0) })] });
    assert.equal(checkOf(await nights.run(), 'freshness').status, 'skipped');
    const stale = await nights.run({ 'checks.maxAgeHours': 36 });
    assert.match(
      checkOf(stale, 'freshness').detail,
      /^The newest play, of 2018-10-22 23:59 UTC, is [\d,]+ hours old, and the limit is 36\./,
    );
    assert.deepEqual([failuresOf(stale), stale.plays.newest], [['freshness'], '2018-10-22T23:59:00.000Z']);
    await nights.write({ 'log_data/new.json': [play({ ts: Date.now() - DAY_MS })] });
    assert.equal(checkOf(await nights.run({ 'checks.maxAgeHours': 36 }), 'freshness').status, 'passed');
  });

  describe('raise no false alarm', () => {
    /** Loads the logs at once, and then into another lake one by one. Gives the report of the first. */
    async function loadBothWays(logs, songs) {
      const atOnce = await runJob({ ...REFUSE, logs, songs, output: tempFolder(), 'parquet.songPartitions': 'year' });
      const job = { ...REFUSE, logs: tempFolder(), songs, output: tempFolder(), 'parquet.songPartitions': 'year' };
      for (const path of filesIn(logs)) {
        writeFiles({ [basename(path)]: readFileSync(join(logs, path)) }, job.logs);
        await runJob(job);
      }
      return atOnce;
    }
    async function assertPasses(input) {
      const report = await loadBothWays(join(input, 'log_data'), join(input, 'song_data'));
      assert.deepEqual(failuresOf(report), []);
      for (const name of ['missing_day', 'volume', 'flood', 'near_repeats', 'future', 'mix'])
        assert.equal(checkOf(report, name).status, 'passed', name);
    }

    it('for a service with weekends and steady growth', async () => {
      const counts = Array.from({ length: 22 }, (_, day) => Math.round(100 * 1.08 ** day * (day % 7 < 5 ? 1 : 0.3)));
      await assertPasses((await startService(counts)).job.input);
    });

    it('for a service that is closed at weekends', async () => {
      const counts = Array.from({ length: 22 }, (_, day) => (day % 7 < 5 ? 50 : 0));
      assert.equal(checkOf(await (await startService(counts, REFUSE)).run(), 'missing_day').status, 'passed');
    });

    it('for the years between the first logs and one play with an older date', async () => {
      const nights = await startService(Array(8).fill(100), REFUSE);
      await nights.write({ 'log_data/odd.json': [play({ ts: FIRST_DAY_MS - 4000 * DAY_MS })], [logOf(0)]: playsOn(0) });
      assert.equal((await nights.run()).changes.days[1].day, dateOf(0));
    });

    it('for generated logs', async () => assertPasses(await sampleInput({ events: 3000, days: 12, users: 30 })));

    withRealData('with the real data', () => {
      it('for its days of 11 to 479 plays @long', async function () {
        this.timeout(600_000);
        await assertPasses(await unpack('udacity'));
      });
    });
  });
});
