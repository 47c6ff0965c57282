import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { daysLater } from '../../support/clock.js';
import { copyOf, filesIn, flipBit, restore, tableFilesIn } from '../../support/files.js';
import { filesThatMention } from '../../support/history.js';
import { afterEightDays, checkOf, failuresOf, logOf, playsOn, refusalOf, startService } from '../../support/service.js';
import { SWEEP_STEP } from '../../support/tier.js';

const REFUSE = { 'checks.onFailure': 'refuse' };
const ACCEPT = { 'checks.accept': 'volume' };
const AS_CORRECTION = { 'checks.accept': 'volume,overwritten' };
const playsIn = ({ tables }) => tables.songplays.rows;

/** Eight days are published, and a ninth with ten plays has been refused. */
async function refusedNight(flags, events = playsOn(8, 10)) {
  const nights = await afterEightDays(flags);
  await nights.write({ [logOf(8)]: events });
  return Object.assign(nights, { error: await refusalOf(nights.run()) });
}

describe('a run that a check refuses', () => {
  it('leaves the tables as they are, and names the day, the figures, the files and the way on', async () => {
    const nights = await afterEightDays(REFUSE);
    const before = tableFilesIn(nights.job.output);
    await nights.write({ [logOf(8)]: playsOn(8, 10) });
    const { message, report } = await refusalOf(nights.run());
    assert.match(message, /2018-10-23 has 10 plays, where 100 are usual\. .*2018-10-23\.json\. .*--accept volume/);
    assert.deepEqual([report.commit, tableFilesIn(nights.job.output), (await nights.log()).length], [1, before, 1]);
  });

  for (const missingInput of ['drop', 'keep', 'refuse']) {
    it(`is not parsed again by the next under ${missingInput}, even beside a new file`, async () => {
      const nights = await refusedNight({ ...REFUSE, missingInput });
      await nights.write({ 'log_data/rest.json': playsOn(8, 90, () => ({ userId: '77' })) });
      assert.equal((await nights.run({}, { dryRun: true })).files.read, 1);
      const report = await nights.run();
      assert.deepEqual([report.files.read, playsIn(report), report.warnings], [1, 900, []]);
      assert.deepEqual(
        filesIn(nights.job.output).filter((path) => path.includes('refusal')),
        [],
      );
    });
  }

  it('is published by --accept, which settles that day and its volume', async () => {
    const nights = await refusedNight(REFUSE);
    await refusalOf(nights.run({ 'checks.accept': 'flood' }));
    const report = await nights.run(ACCEPT);
    assert.deepEqual([checkOf(report, 'volume').status, report.files.read, playsIn(report)], ['accepted', 0, 810]);
    await nights.write({ 'log_data/late.json': playsOn(8, 1, () => ({ userId: '77' })) });
    assert.deepEqual(failuresOf(await nights.run()), []);
    await nights.write({ [logOf(9)]: playsOn(9, 10) });
    assert.deepEqual(failuresOf(await nights.run()), []);
    await nights.write({ [logOf(10)]: playsOn(10, 1000) });
    assert.match((await refusalOf(nights.run())).message, /^The check volume failed: 2018-10-25 /);
  });

  it('is judged again once a rollback has taken back its acceptance', async () => {
    const nights = await refusedNight(REFUSE);
    await nights.run(ACCEPT);
    await nights.rollBack(1);
    await refusalOf(nights.run({ readmit: nights.inInput(logOf(8)) }));
  });

  it('refuses a name that is no check', async () => {
    const nights = await startService([1]);
    await assert.rejects(nights.run({ 'checks.accept': 'volum' }), { exitCode: 2, message: /names no check.*volume/ });
  });

  it('publishes no row under drop of a file that is removed, which stays stored for a week', async () => {
    const nights = await refusedNight({ ...REFUSE, missingInput: 'drop' });
    await nights.remove(logOf(8));
    const report = await nights.run({ strict: true });
    assert.deepEqual([playsIn(report), report.warnings, report.missingInput.heldFiles], [800, [], 1]);
  });

  it('gives way to a mended file, without a word under --strict', async () => {
    const nights = await refusedNight(REFUSE);
    await nights.write({ [logOf(8)]: playsOn(8) });
    const report = await nights.run({ strict: true });
    assert.deepEqual([playsIn(report), report.warnings], [900, []]);
  });

  it('replaces the published version of a corrected file only once it is accepted', async () => {
    const nights = await afterEightDays(REFUSE);
    await nights.write({ [logOf(3)]: playsOn(3, 7) });
    await refusalOf(nights.run());
    const report = await nights.run(AS_CORRECTION);
    assert.deepEqual([playsIn(report), report.findings.byKind], [707, { missing_plays: 1 }]);
    await nights.rollBack(1);
    assert.equal((await nights.tables()).songplays.length, 800);
  });

  describe('while logs expire', () => {
    it('keeps every night for weeks, while the logs expire', async () => {
      const nights = await refusedNight({ ...REFUSE, events: true });
      await nights.remove(logOf(8));
      await nights.write({ [logOf(9)]: [...playsOn(9), ...playsOn(9, 3, () => ({ page: 'Home' }))] });
      await daysLater(10, () => refusalOf(nights.run()));
      await nights.remove(logOf(9));
      await daysLater(20, () => refusalOf(nights.run()));
      const report = await daysLater(30, () => nights.run(ACCEPT));
      assert.deepEqual([playsIn(report), report.tables.events.rows, report.missingInput.keptFiles], [910, 913, 2]);
      assert.deepEqual(await nights.verify(), []);
    });

    it("keeps a lake's first run though all its logs are gone", async () => {
      const counts = [100, 100, 100, 100, 100, 100, 10];
      const nights = await startService(counts);
      await refusalOf(nights.run(REFUSE));
      rmSync(join(nights.job.input, 'log_data'), { recursive: true });
      await refusalOf(nights.run(REFUSE));
      assert.equal(playsIn(await nights.run(ACCEPT)), 610);
    });

    it('lets a correction that has expired replace the published version', async () => {
      const nights = await afterEightDays(REFUSE);
      await nights.write({ [logOf(3)]: playsOn(3, 7) });
      await refusalOf(nights.run());
      await nights.remove(logOf(3));
      assert.equal(playsIn(await nights.run(AS_CORRECTION)), 707);
    });

    it('keeps the version that a blank file has overwritten, and every version of a rotated log', async () => {
      const blanked = await refusedNight(REFUSE);
      await blanked.write({ [logOf(8)]: '' });
      assert.equal(playsIn(await blanked.run(ACCEPT)), 810);
      const rotated = await refusedNight({ ...REFUSE, overwrittenInput: 'keep' });
      for (const day of [9, 10]) {
        await rotated.write({ [logOf(8)]: playsOn(day) });
        await refusalOf(rotated.run());
      }
      assert.equal(playsIn(await rotated.run(ACCEPT)), 1010);
    });

    it('fills a new column for a file that has expired meanwhile', async () => {
      const nights = await refusedNight(
        REFUSE,
        playsOn(8, 10, () => ({ arm: 'b' })),
      );
      await nights.remove(logOf(8));
      await nights.run({ ...ACCEPT, columns: 'songplays.arm:string=arm' });
      assert.equal((await nights.tables()).songplays.filter(({ arm }) => arm === 'b').length, 10);
    });

    it('withdraws a file that forget names, also before the first commit', async () => {
      for (const nights of [await afterEightDays(REFUSE), await startService(Array(8).fill(100), REFUSE)]) {
        await nights.write({ [logOf(8)]: playsOn(8, 10) });
        await refusalOf(nights.run());
        await nights.remove(logOf(8));
        assert.match((await refusalOf(nights.run())).message, /sparkify-etl forget --lake \S+ --file/);
        assert.equal((await nights.forget(logOf(8))).rows, 10);
        assert.equal(playsIn(await nights.run()), 800);
      }
    });

    it('loses nothing to a rollback or a merged backup in between', async () => {
      const nights = await afterEightDays(REFUSE);
      await nights.write({ 'log_data/more.json': playsOn(7, 1, () => ({ userId: '77' })) });
      await nights.run();
      await nights.write({ [logOf(8)]: playsOn(8, 10) });
      await refusalOf(nights.run());
      await nights.remove(logOf(8));
      const own = join(nights.job.output, '_sparkify/rows');
      const backup = copyOf(own);
      assert.equal((await nights.rollBack(1)).commit, 3);
      assert.equal((await nights.tables()).songplays.length, 800);
      await refusalOf(nights.run());
      assert.equal(playsIn(await nights.run(ACCEPT)), 810);
      restore(backup, own, { isMerged: true });
      assert.equal(playsIn(await nights.run()), 810);
    });

    for (const isDeferred of [false, true]) {
      it(`does not hold up erase${isDeferred ? ' --later' : ''}, which reaches the rows that wait`, async () => {
        const asZed = (index) => (index === 0 ? { userId: '666', firstName: 'Zebedee' } : {});
        const nights = await startService(Array(8).fill(100), REFUSE);
        await nights.write({ [logOf(2)]: playsOn(2, 100, asZed) });
        await nights.run();
        await nights.write({ [logOf(8)]: playsOn(8, 10, asZed) });
        await refusalOf(nights.run());
        await nights.remove(logOf(8));
        await nights.erase([666], { isDeferred });
        assert.equal((await refusalOf(nights.run())).report.commit, 2);
        assert.deepEqual(await filesThatMention(nights.job.output, /Zebedee/), []);
        assert.equal((await nights.tables()).songplays.length, 799);
        assert.equal(playsIn(await nights.run(ACCEPT)), 808);
      });
    }

    it('erases a user from the rows that wait in the run that accepts them', async () => {
      const nights = await refusedNight(
        REFUSE,
        playsOn(8, 10, (index) => (index < 2 ? { userId: '666', firstName: 'Zebedee' } : {})),
      );
      await nights.erase([666], { isDeferred: true });
      assert.equal(playsIn(await nights.run(ACCEPT)), 808);
      assert.deepEqual(await filesThatMention(nights.job.output, /Zebedee/), []);
    });

    it('survives damage to either copy of the refusal, which a repair mends', async () => {
      for (const name of ['refusal-00000001.json.gz', 'refusal-00000001.copy.json.gz']) {
        const nights = await refusedNight(REFUSE);
        await nights.remove(logOf(8));
        const path = join(nights.job.output, '_sparkify/rows/00000002', name);
        flipBit(path);
        assert.deepEqual(await nights.verify(), [path]);
        if (name.includes('copy')) {
          await nights.repair();
          assert.deepEqual(await nights.verify(), []);
        }
        assert.equal(playsIn(await nights.run(ACCEPT)), 810);
      }
    });

    /** Damages the first so many copies of the refused night's rows. */
    async function damagedNight(copies) {
      const nights = await refusedNight(REFUSE);
      const folder = join(nights.job.output, '_sparkify/rows/00000002');
      const names = filesIn(folder).filter((name) => name.endsWith('.rows'));
      const paths = names
        .reverse()
        .slice(0, copies)
        .map((name) => join(folder, name));
      for (const path of paths) flipBit(path, 0.05);
      assert.ok((await nights.verify()).includes(paths[0]));
      return nights;
    }

    it('has a second copy of its rows, which a repair puts in the place of a damaged one', async () => {
      const nights = await damagedNight(1);
      await nights.remove(logOf(8));
      await assert.rejects(nights.run(ACCEPT), { exitCode: 3, message: /verify --repair/ });
      await nights.repair();
      assert.equal(playsIn(await nights.run(ACCEPT)), 810);
      assert.deepEqual(await nights.verify(), []);
    });

    it('parses the log again if both copies are damaged', async () => {
      assert.equal(playsIn(await (await damagedNight(2)).run(ACCEPT)), 810);
    });

    it('stops if both copies are damaged and the log has expired', async () => {
      const nights = await damagedNight(2);
      await nights.remove(logOf(8));
      await assert.rejects(nights.run(ACCEPT), { exitCode: 3, message: /only copy.*2018-10-23\.json/ });
    });

    it('loses nothing if the next refused run fails at any point @long', async function () {
      this.timeout(300_000);
      const nights = await refusedNight(REFUSE);
      await nights.remove(logOf(8));
      await nights.write({ [logOf(9)]: playsOn(9) });
      for (let failAt = 0, writes = Infinity; failAt < writes; failAt += SWEEP_STEP) {
        const output = copyOf(nights.job.output);
        writes = 0;
        const around = ({ method, key }, proceed) =>
          /^(put|create|remove)/.test(method) && !key?.includes('/lock/') && writes++ >= failAt
            ? Promise.reject(new Error('The store is down.'))
            : proceed();
        await assert.rejects(nights.run({ output }, { around }));
        if (writes > failAt) writes = Infinity;
        assert.equal(playsIn(await nights.run({ ...ACCEPT, output })), 910);
      }
    });
  });

  it('is no reason to judge the days that an erasure empties', async () => {
    const nights = await startService(Array(8).fill(100), REFUSE);
    await nights.write({ [logOf(4)]: playsOn(4, 100, () => ({ userId: '666' })) });
    await nights.run();
    await nights.erase([666], { isDeferred: true });
    assert.equal(playsIn(await nights.run()), 700);
  });
});
