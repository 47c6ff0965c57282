import assert from 'node:assert/strict';
import { rmSync, utimesSync } from 'node:fs';
import { daysLater } from '../support/clock.js';
import { readDelta } from '../support/delta/replay.js';
import { filesIn } from '../support/files.js';
import { filesThatMention, startNights } from '../support/history.js';
import { naiveLake } from '../support/naive.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const GOOD = plays(3).map((one) => ({ ...one, ip: '10.0.0.7' }));
const BAD = plays(20, NOON + DAY_MS).map((one) => ({ ...one, userId: 666, firstName: 'Robot' }));
const AS_CORRECTION = { 'checks.accept': 'overwritten' };
const LATER = plays(2, NOON + 2 * DAY_MS);

describe('a rollback', () => {
  let nights;
  const assertPlays = (...events) => nights.assertHolds([song()], events.flat());

  /** Commit 1 is good, and commit 2 adds a bad file. */
  async function afterBadNight(flags) {
    nights = await startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/good.json': GOOD });
    await nights.run({ missingInput: 'keep', ...flags });
    await nights.write({ 'log_data/bad/b.json': BAD });
    await nights.run();
  }

  it('makes a commit with the earlier rows in every format, without the input', async () => {
    await afterBadNight({ formats: 'parquet,delta' });
    rmSync(nights.job.input, { recursive: true });
    const { commit, changes, setAside } = await nights.rollBack(1);
    assert.deepEqual([commit, changes.days], [3, [{ day: '2018-11-16', before: 20, after: 0 }]]);
    assert.deepEqual(setAside, { files: 1, rows: 20, first: [nights.inInput('log_data/bad/b.json')] });
    await assertPlays(GOOD);
    assert.deepEqual(await readDelta(nights.job.output), naiveLake([song()], GOOD));
    const [{ cause, restores }] = await nights.log();
    assert.deepEqual([cause, restores], ['rollback', 1]);
  });

  for (const missingInput of ['keep', 'drop']) {
    it(`sets a file aside until it changes, under ${missingInput}`, async () => {
      await afterBadNight({ missingInput });
      await nights.rollBack(1);
      await nights.write({ 'log_data/later.json': LATER });
      for (const flags of [{}, { full: true }, { 'read.recordsAt': 'absent' }]) {
        assert.match((await nights.run({ ...flags, strict: true })).warnings.join(), /^Skipped 1 file .*b\.json/);
        await assertPlays(GOOD, LATER);
        utimesSync(nights.inInput('log_data/bad/b.json'), Math.random() * 1e9, Math.random() * 1e9);
      }
      await nights.write({ 'log_data/bad/b.json': BAD.slice(0, 2) });
      assert.deepEqual((await nights.run({ strict: true })).warnings, []);
      await assertPlays(GOOD, LATER, BAD.slice(0, 2));
    });

    it(`lets --readmit bring in a file that has expired since, under ${missingInput}`, async () => {
      await afterBadNight({ missingInput });
      await nights.rollBack(1);
      await nights.remove('log_data/bad/b.json');
      await daysLater(30, () => nights.run());
      await daysLater(60, () => nights.run({ readmit: nights.inInput('log_data/bad') }));
      await daysLater(90, () => nights.run());
      await assertPlays(GOOD, BAD);
    });
  }

  it('keeps the rows of a file that it set aside until that is forgotten', async () => {
    await afterBadNight();
    await nights.rollBack(1);
    await nights.remove('log_data/bad/b.json');
    await nights.forget('log_data/bad');
    await nights.run();
    await daysLater(8, () => nights.run());
    assert.deepEqual(await filesThatMention(nights.job.output, /Robot/), []);
  });

  it('brings back a file that was dropped, which then stays', async () => {
    await afterBadNight({ missingInput: 'drop' });
    await nights.remove('log_data/good.json');
    await nights.run();
    await nights.rollBack(2);
    await daysLater(30, () => nights.run({ strict: true }));
    await assertPlays(GOOD, BAD);
  });

  it('brings back the version that a correction replaced, until the correction is readmitted', async () => {
    await afterBadNight();
    await nights.write({ 'log_data/good.json': LATER });
    await nights.run(AS_CORRECTION);
    await nights.rollBack(2);
    await nights.run({ full: true });
    await assertPlays(GOOD, BAD);
    await nights.run({ ...AS_CORRECTION, readmit: nights.inInput('log_data/good.json') });
    await assertPlays(LATER, BAD);
  });

  it('can itself be rolled back', async () => {
    await afterBadNight();
    await nights.rollBack(1);
    await nights.rollBack(2);
    assert.deepEqual((await nights.run()).warnings, []);
    await assertPlays(GOOD, BAD);
    await nights.rollBack(3);
    await assertPlays(GOOD);
  });

  it('can be limited to some files', async () => {
    await afterBadNight();
    await nights.write({ 'log_data/later.json': LATER });
    await nights.run();
    await assert.rejects(nights.rollBack(1, { paths: [''] }), { exitCode: 2, message: /--file is empty/ });
    await assert.rejects(nights.rollBack(1, { paths: [nights.inInput('typo')] }), { exitCode: 2, message: /typo/ });
    await nights.rollBack(1, { paths: [nights.inInput('log_data/bad')] });
    await assertPlays(GOOD, LATER);
  });

  it('writes nothing in a dry run, and leaves the work to the next run with --later', async () => {
    await afterBadNight();
    const before = filesIn(nights.job.output);
    assert.equal((await nights.rollBack(1, { mode: 'dryRun' })).setAside.rows, 20);
    assert.deepEqual(filesIn(nights.job.output), before);
    await nights.rollBack(1, { mode: 'later' });
    await assertPlays(GOOD, BAD);
    await nights.write({ 'log_data/later.json': LATER });
    const { changes } = await nights.run();
    assert.deepEqual(
      changes.days.map(({ after }) => after),
      [0, 2],
    );
    await nights.run();
    await assertPlays(GOOD, LATER);
  });

  it('restores columns, fields and retention, for later runs too', async () => {
    const columns = ['songplays.ip:string=ip'];
    await afterBadNight({ events: true, columns });
    await nights.remove('log_data/good.json');
    await nights.write({ 'log_data/now.json': [play({ ts: Date.now() })] });
    await nights.run({
      events: false,
      columns: '',
      'read.fields': ['location=ip'],
      'retention.months': 1,
      allowShrink: true,
    });
    const { settings } = await nights.rollBack(2);
    assert.deepEqual(settings, { events: true, columns, 'read.fields': null, 'retention.months': null });
    await nights.assertHolds([song()], [...GOOD, ...BAD], { events: true, columns });
    await nights.run();
    await nights.assertHolds([song()], [...GOOD, ...BAD], { events: true, columns });
  });

  it('brings back no erased user, no omitted field and no format', async () => {
    await afterBadNight({ formats: 'parquet,delta' });
    await nights.write({ 'log_data/bad/b.json': LATER });
    await nights.run({
      formats: 'parquet',
      'read.omitFields': ['ip'],
      'checks.accept': 'overwritten,shrink,dropped_format',
    });
    await nights.erase([666]);
    await nights.rollBack(2);
    await assertPlays(GOOD);
    assert.deepEqual(await filesThatMention(nights.job.output, /Robot|10\.0\.0\.7/), []);
    assert.ok(!filesIn(nights.job.output).some((path) => path.startsWith('delta/')));
  });

  it('names the oldest commit that is in reach', async () => {
    await afterBadNight();
    await nights.write({ 'log_data/later.json': LATER });
    await daysLater(6, () => nights.run());
    const refusal = { exitCode: 2, message: /Commit 1 can no longer be restored.*oldest that can is commit 2/ };
    await assert.rejects(
      daysLater(8, () => nights.rollBack(1)),
      refusal,
    );
    await assert.rejects(nights.rollBack(4), { exitCode: 2, message: /no commit 4.*newest is 3/ });
    await daysLater(12, () => nights.rollBack(2));
    await assertPlays(GOOD, BAD);
  });

  it('reaches as far as undo.days says', async () => {
    await afterBadNight({ 'undo.days': 30 });
    await nights.write({ 'log_data/good.json': LATER });
    await nights.run(AS_CORRECTION);
    await daysLater(20, () => nights.run({ full: true }));
    await daysLater(29, () => nights.rollBack(1));
    await assertPlays(GOOD);
  });
});
