import assert from 'node:assert/strict';
import { renameSync, utimesSync } from 'node:fs';
import { copyOf, restore } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const NOVEMBER = plays(3);
const DECEMBER = [...plays(2, NOON + 20 * DAY_MS), play({ ts: NOON + 21 * DAY_MS, song: 'Late Song' })];
const FILES = { 'song_data/s.json': [song()], 'log_data/11.json': NOVEMBER, 'log_data/12.json': DECEMBER };

async function afterOneNight(flags) {
  const nights = await startNights(ON_DISK, FILES, { missingInput: 'keep', ...flags });
  await nights.run();
  return nights;
}

describe('what a run changed', () => {
  for (const formats of ['parquet', 'delta']) {
    it(`names the days and the months of this run alone, in ${formats}`, async () => {
      const nights = await afterOneNight({ formats });
      await nights.write({ 'log_data/more.json': plays(2, NOON + 1) });
      const { changes } = await nights.run();
      assert.deepEqual(changes, {
        days: [{ day: '2018-11-15', before: 3, after: 5 }],
        partitions: ['songplays/year=2018/month=11', 'time/year=2018/month=11'],
      });
      assert.deepEqual((await nights.run()).changes, { days: [], partitions: [] });
      const log = await nights.log();
      assert.deepEqual(
        log.map(({ commit, cause }) => [commit, cause]),
        [
          [2, 'run'],
          [1, 'run'],
        ],
      );
      assert.deepEqual(log[0].changes, changes);
      assert.deepEqual(await nights.log(1), [log[0]]);
    });
  }

  it('names a day and a month whose plays found a new song, though their number is the same', async () => {
    const nights = await afterOneNight();
    await nights.write({ 'song_data/late.json': [song({ song_id: 'SO2', title: 'Late Song', year: 1999 })] });
    assert.deepEqual((await nights.run()).changes, {
      days: [{ day: '2018-12-06', before: 1, after: 1 }],
      partitions: ['songplays/year=2018/month=12', 'songs/year=1999/artist_id=AR1'],
    });
  });

  it('is nothing when --full writes the same rows again', async () => {
    const nights = await afterOneNight();
    assert.deepEqual((await nights.run({ full: true })).changes, { days: [], partitions: [] });
  });

  it('lists every month, and names a table with many other changes whole', async () => {
    const months = Array.from({ length: 120 }, (_, month) => play({ ts: Date.UTC(2010, month, 2) }));
    const songs = months.map((_, index) => song({ song_id: `SO${index}`, artist_id: `AR${index}` }));
    const nights = await startNights(ON_DISK, { 'song_data/s.json': songs, 'log_data/a.json': months });
    const { partitions } = (await nights.run()).changes;
    assert.equal(partitions.filter((name) => name.startsWith('songplays/year=')).length, 120);
    assert.deepEqual(
      partitions.filter((name) => name.startsWith('songs')),
      ['songs'],
    );
  });
});

describe('a log that is overwritten', () => {
  const ROTATED = plays(3, NOON + DAY_MS);

  it('is a finding in one run if it lacks plays, however many others it has', async () => {
    const nights = await afterOneNight();
    await nights.write({ 'log_data/11.json': [NOVEMBER[0], ...ROTATED] });
    await assert.rejects(nights.run({ strict: true }), { exitCode: 3, message: /11\.json.*lacks 2 plays/ });
    assert.deepEqual((await nights.run({ 'checks.accept': 'overwritten' })).findings.byKind, { missing_plays: 1 });
    assert.deepEqual((await nights.run({ strict: true })).warnings, []);
    await nights.rollBack(1);
    await nights.assertHolds([song()], [...NOVEMBER, ...DECEMBER]);
  });

  it('is no finding if its plays have the same times and users', async () => {
    const nights = await afterOneNight();
    await nights.write({ 'log_data/11.json': NOVEMBER.map((one) => ({ ...one, level: 'paid' })) });
    assert.deepEqual((await nights.run({ strict: true })).warnings, []);
  });

  for (const missingInput of ['keep', 'drop']) {
    it(`counts in every version with --overwritten-input keep, under ${missingInput}`, async () => {
      const nights = await afterOneNight({ missingInput });
      await nights.write({ 'log_data/11.json': ROTATED });
      assert.deepEqual((await nights.run({ overwrittenInput: 'keep', strict: true })).warnings, []);
      await nights.write({ 'log_data/11.json': [ROTATED[2], play({ ts: 1.6e12 })] });
      await nights.run();
      utimesSync(nights.inInput('log_data/11.json'), 1, 1);
      await nights.run({ full: true });
      await nights.assertHolds([song()], [...NOVEMBER, ...ROTATED, ...DECEMBER, play({ ts: 1.6e12 })]);
    });
  }
});

describe('a location that held files', () => {
  for (const [kind, folder] of [
    ['songs', 'song_data'],
    ['logs', 'log_data'],
  ]) {
    it(`is a finding once the ${kind} are not there`, async () => {
      const nights = await afterOneNight();
      const named = { songs: nights.inInput('song_data'), logs: nights.inInput('log_data') };
      const mistyped = { ...named, input: '', [kind]: nights.inInput('typo') };
      await assert.rejects(nights.run({ ...mistyped, strict: true }), { exitCode: 3, message: /typo/ });
      renameSync(nights.inInput(folder), `${nights.job.input}-unmounted`);
      assert.deepEqual((await nights.run()).findings.byKind, { empty_location: 1 });
      await nights.assertHolds([song()], [...NOVEMBER, ...DECEMBER]);
    });
  }
});

describe('a request to forget', () => {
  let nights;

  beforeEach(async () => {
    nights = await afterOneNight();
    await nights.remove('log_data/11.json');
    await nights.run();
  });

  it('does not reach a file that came after it', async () => {
    await nights.forget('log_data', { mode: 'later' });
    const backup = copyOf(`${nights.job.output}/_sparkify/forget`);
    await nights.write({ 'log_data/11.json': plays(1, 1.6e12) });
    await nights.run();
    await nights.remove('log_data/11.json', 'log_data/12.json');
    await nights.run();
    restore(backup, `${nights.job.output}/_sparkify/forget`, { isMerged: true });
    await nights.run();
    await nights.assertHolds([song()], [...DECEMBER, ...plays(1, 1.6e12)]);
  });

  it('can be rolled back', async () => {
    await nights.forget('log_data/11.json');
    await nights.run();
    await nights.assertHolds([song()], DECEMBER);
    await nights.rollBack(2);
    await nights.run();
    await nights.assertHolds([song()], [...NOVEMBER, ...DECEMBER]);
  });
});
