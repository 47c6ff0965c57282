import assert from 'node:assert/strict';
import { readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readDelta } from '../support/delta/replay.js';
import { copyOf, filesIn, flipBit, restore, writeFiles } from '../support/files.js';
import { filesThatMention, startNights } from '../support/history.js';
import { naiveLake } from '../support/naive.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';
import { SWEEP_STEP } from '../support/tier.js';

const HOME = play({ page: 'Home', song: null, artist: null, length: null, ts: NOON - 1 });
const FIRST = [...plays(3).map((one) => ({ ...one, ip: 'a' })), HOME, play({ userId: '' })];
const SECOND = plays(4, NOON + 30 * DAY_MS);
const THIRD = plays(2, NOON + 60 * DAY_MS);
const HERS = [play({ userId: 7654321, firstName: 'Evelyn' })];

const ownFolderOf = (nights) => join(nights.job.output, '_sparkify');

/** Three commits, of whose logs only the last is still in the input. `backup` is of the first. */
async function threeNights(flags) {
  const nights = await startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/1.json': FIRST });
  await nights.run({ missingInput: 'keep', ...flags });
  const backup = copyOf(ownFolderOf(nights));
  for (const [number, records] of [
    [2, SECOND],
    [3, THIRD],
  ]) {
    await nights.remove(`log_data/${number - 1}.json`);
    await nights.write({ [`log_data/${number}.json`]: records });
    await nights.run();
  }
  return { nights, backup };
}

describe('verify', () => {
  const ALL = [...FIRST, ...SECOND, ...THIRD];
  const SHAPE = { events: true, columns: ['songplays.ip:string=ip'] };

  for (const [harm, spoil] of Object.entries({ lost: rmSync, 'changed in one bit': flipBit })) {
    it(`loses no row when any one file is ${harm}`, async function () {
      this.timeout(600_000);
      const { nights } = await threeNights({ formats: 'parquet,delta', ...SHAPE });
      const template = nights.job.output;
      assert.deepEqual(await nights.verify(), []);
      const paths = filesIn(template).filter((path) => harm === 'lost' || statSync(join(template, path)).size > 0);
      for (const path of paths.filter((_, index) => index % SWEEP_STEP === 0)) {
        nights.job.output = copyOf(template);
        spoil(join(nights.job.output, path));
        const mayPass = path.includes('/lock/') || (harm === 'lost' && path.startsWith('delta/'));
        const found = await nights.verify();
        assert.ok(mayPass || found.includes(join(nights.job.output, path)), `${path} is not among ${found}`);
        await nights.repair();
        assert.deepEqual(await nights.verify(), [], path);
        assert.deepEqual(await readDelta(nights.job.output), naiveLake([song()], ALL, SHAPE), path);
        await nights.run({ full: true });
        assert.deepEqual(await nights.tables(), naiveLake([song()], ALL, SHAPE), path);
      }
    });
  }

  for (const formats of ['parquet', 'delta', 'parquet,delta']) {
    const read = (nights) => (formats === 'delta' ? readDelta(nights.job.output) : nights.tables());

    it(`takes every row from ${formats} when _sparkify is lost, and wants the settings again`, async () => {
      const { nights } = await threeNights({ formats, ...SHAPE });
      rmSync(ownFolderOf(nights), { recursive: true });
      for (const flags of [{}, { overwrite: true }])
        await assert.rejects(nights.run({ formats, ...flags }), { exitCode: 3, message: /verify --repair/ });
      assert.match((await nights.repair()).warnings.join(), /settings or erased ids are lost/);
      assert.deepEqual(await read(nights), naiveLake([song()], ALL, SHAPE));
      await assert.rejects(nights.run(), { exitCode: 3, message: /--confirm-settings/ });
      await nights.run({ confirmSettings: true, ...SHAPE });
      await nights.run({ full: true });
      assert.deepEqual(await read(nights), naiveLake([song()], ALL, SHAPE));
    });

    for (const [way, mend] of Object.entries({
      '--repair': (nights) => nights.repair(),
      '--overwrite': (nights) => nights.run({ overwrite: true }),
    })) {
      it(`keeps the later rows of ${formats} with ${way}, after an older backup is restored`, async () => {
        const { nights, backup } = await threeNights({ formats });
        restore(backup, ownFolderOf(nights));
        await assert.rejects(nights.run(), { exitCode: 3, message: /older backup.*verify --repair/ });
        assert.notDeepEqual(await nights.verify(), []);
        await mend(nights);
        await nights.run();
        assert.deepEqual(await nights.verify(), []);
        assert.deepEqual(await read(nights), naiveLake([song()], ALL));
      });
    }
  }

  it('gives the later rows up only with --overwrite and --allow-shrink', async () => {
    const { nights, backup } = await threeNights();
    restore(backup, ownFolderOf(nights));
    await nights.run({ overwrite: true, allowShrink: true });
    await nights.assertHolds([song()], [...FIRST, ...THIRD]);
  });

  it('needs no repair when an older backup is merged into _sparkify', async () => {
    const { nights, backup } = await threeNights({ formats: 'parquet,delta' });
    restore(backup, ownFolderOf(nights), { isMerged: true });
    await nights.run();
    assert.deepEqual(await nights.verify(), []);
    await nights.assertHolds([song()], ALL);
  });

  it('says exactly what no table could give back', async () => {
    const { nights } = await threeNights();
    for (const path of filesIn(ownFolderOf(nights)).filter((name) => /^rows\/0+1\/.*\.rows$/.test(name)))
      rmSync(join(ownFolderOf(nights), path));
    await assert.rejects(nights.run(), { exitCode: 3, message: /only copy.*verify --repair/ });
    assert.match(
      (await nights.repair()).warnings.join(),
      /1\.json\. Lost for good are 1 event other than plays, .* of 4 records/,
    );
    await nights.run({ full: true });
    await nights.assertHolds([song()], ALL);
  });

  it('says how many rows are gone when both of their copies are', async () => {
    const { nights } = await threeNights();
    await nights.removeFromLake('_sparkify/rows/00000002', (key) => key.endsWith('.rows'));
    await nights.removeFromLake('songplays/year=2018/month=12');
    assert.match((await nights.repair()).warnings.join(), /4 rows of songplays could not be restored/);
    await nights.assertHolds([song()], [...FIRST, ...THIRD]);
  });

  for (const [loss, folder] of [
    ['the list of them', 'erased'],
    ['_sparkify', ''],
  ]) {
    it(`lets no erased user return after ${loss} is lost`, async () => {
      const { nights } = await threeNights();
      await nights.write({ 'log_data/hers.json': HERS });
      await nights.run();
      await nights.erase([7654321]);
      rmSync(join(ownFolderOf(nights), folder), { recursive: true });
      await nights.repair();
      await assert.rejects(nights.run({ confirmSettings: true }), { exitCode: 3, message: /ids of 1 erased user/ });
      await nights.erase([7654321], { isDeferred: true });
      await nights.run({ confirmSettings: true, full: true });
      await nights.assertHolds([song()], ALL);
      assert.deepEqual(await filesThatMention(nights.job.output, /Evelyn/), []);
    });
  }

  it("passes over files that are not the job's, and leaves them", async () => {
    const { nights } = await threeNights({ formats: 'parquet,delta' });
    const folders = [
      'commits',
      'erased',
      'forget',
      'lock',
      'manifests',
      'rejects',
      'rows',
      'runs',
      'spills',
      'staging',
    ];
    writeFiles(Object.fromEntries(folders.map((folder) => [`${folder}/.DS_Store`, '\0Bud1'])), ownFolderOf(nights));
    await nights.erase([1]);
    await nights.run();
    assert.deepEqual(await nights.verify(), []);
    assert.equal(readFileSync(join(ownFolderOf(nights), 'rejects/.DS_Store'), 'utf8'), '\0Bud1');
  });

  it("does not use a failed run's result that is damaged", async () => {
    const { nights } = await threeNights();
    await nights.write({ 'log_data/4.json': [play({ userId: 4, ts: 1.6e12 }), { page: 'NextSong' }] });
    await assert.rejects(nights.run({ maxRejectRatio: 0 }), { exitCode: 3 });
    // A run that is killed leaves its mappers' results, and no refusal.
    await nights.removeFromLake('_sparkify/rows', (key) => key.includes('/refusal-'));
    const result = filesIn(ownFolderOf(nights)).find((path) => /\/map-.*\.json$/.test(path));
    const text = readFileSync(join(ownFolderOf(nights), result), 'utf8');
    writeFiles({ [result]: text.replace('"rows":1', '"rows":0') }, ownFolderOf(nights));
    assert.equal((await nights.run({ maxRejectRatio: 1 })).files.read, 1);
    await nights.assertHolds([song()], [...ALL, play({ userId: 4, ts: 1.6e12 })]);
  });

  it('stops a run at a damaged request, and says so when it removes that', async () => {
    const { nights } = await threeNights();
    await nights.forget('log_data/1.json', { mode: 'later' });
    const folder = join(ownFolderOf(nights), 'forget');
    flipBit(join(folder, filesIn(folder)[0]), 0.2);
    await assert.rejects(nights.run(), { exitCode: 3, message: /forget\/\w+\.json is damaged.*verify --repair/ });
    assert.match((await nights.repair()).warnings.join(), /request of forget .* is lost/);
    await nights.run();
    await nights.assertHolds([song()], ALL);
  });
});
