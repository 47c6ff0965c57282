import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { JobError } from '#src/errors.js';
import { filesIn } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { sparkify } from '../support/process.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const FILES = { 'song_data/s.json': [song()], 'log_data/a.json': plays(4), 'log_data/b.json': plays(4, NOON + DAY_MS) };

const contentOf = (lake) => filesIn(lake).map((path) => [path, readFileSync(join(lake, path), 'latin1')]);

/** Makes a dry run and then the run. The first must change nothing, and foretell the second. */
async function assertForetells(nights, flags) {
  const before = contentOf(nights.job.output);
  const outcome = (options) =>
    nights.run(flags, options).catch((error) => ({ ...error.report, exitCode: error.exitCode }));
  const dry = await outcome({ dryRun: true });
  assert.deepEqual(contentOf(nights.job.output), before);
  const real = await outcome();
  const foretold = [
    'exitCode',
    'tables',
    'records',
    'newKeys',
    ...(real.exitCode ? [] : ['checks', 'changes', 'changedSettings']),
  ];
  for (const key of foretold) assert.deepEqual(dry[key], real[key], key);
  return dry;
}

describe('a dry run', () => {
  for (const formats of ['parquet', 'delta', 'iceberg']) {
    it(`foretells new rows, settings and columns, in ${formats}`, async () => {
      const nights = await startNights(ON_DISK, FILES, { formats });
      await assertForetells(nights);
      await nights.write({ 'log_data/c.json': [play({ ts: NOON + 2 * DAY_MS, arm: 'b' })] });
      const { preview, changes, commit } = await assertForetells(nights, { columns: 'songplays.arm:string=arm' });
      assert.deepEqual([commit, changes.days], [1, [{ day: '2018-11-17', before: 0, after: 1 }]]);
      assert.deepEqual(preview.settings, ['--column songplays.arm:string=arm']);
      assert.deepEqual(preview.columns, { added: ['songplays.arm:string'], removed: [] });
      assert.deepEqual(preview.rows.songplays, { before: 8, after: 9 });
    });
  }

  it('meets the requests that wait, and finishes a commit that is not in place, without doing either', async () => {
    const nights = await startNights(ON_DISK, { ...FILES, 'log_data/c.json': [play({ userId: '7', ts: NOON + 1 })] });
    await nights.run();
    await nights.tag('closed');
    await nights.erase([7], { isDeferred: true });
    await nights.remove('log_data/b.json');
    await nights.forget('log_data/b.json', { mode: 'later' });
    assert.deepEqual((await assertForetells(nights)).preview.rows.songplays, { before: 9, after: 4 });

    await nights.write({ 'log_data/d.json': plays(2, NOON + 3 * DAY_MS) });
    const around = ({ method }, proceed) => (method === 'move' ? Promise.reject(new JobError('killed')) : proceed());
    await assert.rejects(nights.run({}, { around }), /killed/);
    await assertForetells(nights, { 'read.omitFields': 'location' });
  });

  it('exits as the refused run does, shows what it was refused for, and stores nothing', async () => {
    const nights = await startNights(ON_DISK, FILES);
    await nights.run();
    const { code, stdout, stderr } = await sparkify([
      'run',
      '--lake',
      nights.job.output,
      '--dry-run',
      '--field',
      'ts=level',
    ]);
    assert.equal(code, 3);
    assert.match(stdout, /would fail[^]*--field ts=level[^]*2018-11-15 +4 to 0[^]*songplays +8 +0 +-8/);
    assert.match(stderr, /--accept shrink/);
    assert.doesNotMatch(stderr, /stays stored|_sparkify/);
    await nights.write({ 'log_data/c.json': Array(20).fill(play({ ts: 'never' })) });
    assert.equal((await assertForetells(nights)).exitCode, 3);
  });
});

describe('the days of a change', () => {
  it('include one whose rows changed while its count did not, and no other', async () => {
    const other = play({ ts: NOON + 2 * DAY_MS, song: 'Late' });
    const home = play({ ts: NOON + 3 * DAY_MS, page: 'Home' });
    const nights = await startNights(ON_DISK, { ...FILES, 'log_data/c.json': [other, home] }, { events: true });
    await nights.run();
    const daysAfter = async (files, flags) => {
      await nights.write(files);
      return (await nights.run(flags)).changes.days.map(({ day, before, after }) => `${day} ${before} ${after}`);
    };
    const corrected = plays(4).with(1, { ...plays(4)[1], level: 'paid' });
    assert.deepEqual(await daysAfter({ 'log_data/a.json': corrected }), ['2018-11-15 4 4']);
    assert.deepEqual(await daysAfter({ 'song_data/t.json': [song({ song_id: 'SO2', title: 'Late' })] }), [
      '2018-11-17 1 1',
    ]);
    assert.deepEqual(await daysAfter({ 'log_data/c.json': [other, { ...home, status: 404 }] }), ['2018-11-18 0 0']);
    assert.deepEqual(await daysAfter({ 'log_data/again.json': corrected }, { 'plan.partitionRows': 2 }), []);
  });
});
