import assert from 'node:assert/strict';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isWholeCommit, LakeLog } from '#src/ledger/commits/log.js';
import { readLog } from '#src/publish/log.js';
import { withSnapshot } from '#src/publish/snapshot.js';
import { FolderStore } from '#src/store/folder.js';
import { daysLater } from '../support/clock.js';
import { filesIn, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { startNights } from '../support/history.js';
import { runJob } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, plays, song } from '../support/records.js';

const logOf = (night) => plays(2, NOON + night * DAY_MS);
const eventsUpTo = (last) => Array.from({ length: last }, (_, night) => logOf(night + 1)).flat();

async function wholeCommitsOf(lake) {
  const log = new LakeLog(lake);
  const commits = await Promise.all((await log.list()).map((number) => log.readStored(number)));
  return commits.filter(isWholeCommit).map(({ number }) => number);
}

describe('old commits', () => {
  let nights;
  /** Makes commit `night`, with the clock `day` days ahead. */
  async function runNight(night, day, flags, options) {
    await nights.write({ [`log_data/${night}.json`]: logOf(night) });
    return daysLater(day, () => nights.run(flags, options));
  }
  const wholeCommits = async () => wholeCommitsOf(await nights.lake());
  beforeEach(async () => (nights = await startNights(ON_DISK, { 'song_data/s.json': [song()] })));

  it('are cut down to their log entries once no rollback can reach them', async () => {
    for (const night of [1, 2, 3]) await runNight(night, night);
    assert.deepEqual(await wholeCommits(), [1, 2, 3]);
    const before = await nights.log();

    await runNight(4, 11);
    assert.deepEqual(await wholeCommits(), [3, 4]);
    assert.deepEqual(await nights.log().then((log) => log.slice(1)), before);
    assert.ok(statSync(join(nights.job.output, '_sparkify/commits/00000001.json.gz')).size < 400);
    assert.deepEqual(await nights.verify(), []);
    await assert.rejects(nights.rollBack(2), { exitCode: 2, message: /oldest that can is commit 3/ });
    await daysLater(11, () => nights.rollBack(3));
    await nights.assertHolds([song()], eventsUpTo(3));
  });

  it('stay whole for as long as time travel can reach them', async () => {
    const flags = { formats: 'parquet,delta', 'delta.retainDays': 30 };
    for (const night of [1, 2, 3]) await runNight(night, night * 10, flags);
    assert.deepEqual(await wholeCommits(), [1, 2, 3]);
    await runNight(4, 51, flags);
    assert.deepEqual(await wholeCommits(), [2, 3, 4]);
    const lake = await nights.lake();
    const partsAt = (commit) => withSnapshot(lake, { commit }, async ({ commit }) => commit.parts.length);
    assert.ok((await daysLater(51, () => partsAt(2))) > 0);
    await assert.rejects(
      daysLater(51, () => partsAt(1)),
      { exitCode: 2, message: /too old/ },
    );
  });

  it('take with them the manifests that no other commit names, also those of a run that failed', async () => {
    const songs = Array.from({ length: 210 }, (_, index) => song({ song_id: `SO${index}`, artist_id: `AR${index}` }));
    await nights.write({ 'song_data/s.json': songs });
    const manifests = () => filesIn(join(nights.job.output, '_sparkify/manifests')).map((name) => parseInt(name));
    const around = ({ method, key }, proceed) =>
      method === 'create' && key.includes('/commits/') ? Promise.reject(new Error('stop')) : proceed();
    await assert.rejects(runNight(1, 0, {}, { around }), /stop/);
    await runNight(1, 0);
    assert.deepEqual(manifests(), [1, 1, 1, 1]);
    await runNight(2, 0, { 'undo.days': 0 });
    assert.deepEqual(manifests(), [1, 1]);
    await runNight(3, 0, { 'undo.days': 0, full: true });
    assert.deepEqual([manifests(), await nights.verify()], [[3, 3], []]);
  });

  it('are cut down by the next run if the one that should have was stopped', async () => {
    for (const night of [1, 2, 3]) await runNight(night, 0);
    const around = ({ method, key }, proceed) =>
      method === 'put' && key.endsWith('commits/00000001.json.gz') ? Promise.reject(new Error('stop')) : proceed();
    await assert.rejects(runNight(4, 8, {}, { around }), /stop/);
    assert.deepEqual(await wholeCommits(), [1, 3, 4]);
    await daysLater(8, () => nights.run());
    assert.deepEqual(await wholeCommits(), [3, 4]);
  });

  it('do not stop a run when one is damaged', async () => {
    for (const night of [1, 2, 3]) await runNight(night, 0);
    const path = join(nights.job.output, '_sparkify/commits/00000002.json.gz');
    writeFileSync(path, readFileSync(path).subarray(0, 50));
    await runNight(4, 8);
    assert.deepEqual(await nights.verify(), [path]);
  });

  /** Pauses the run of commit 2 at a call, and has other runs load the logs up to night 4, and cut down all commits but their last. */
  function overtakenAt(isTheCall, beforeResuming = () => {}) {
    let hasPaused = false;
    const around = async (call, proceed) => {
      if (hasPaused || !isTheCall(call)) return proceed();
      hasPaused = true;
      await nights.removeFromLake('_sparkify/lock');
      for (const night of [2, 3, 4]) await runNight(night, 0, { 'undo.days': 0 });
      assert.equal((await wholeCommits()).length, 1);
      beforeResuming();
      return proceed();
    };
    return runNight(2, 0, {}, { around });
  }

  it('still keep a run that has lost its lock from committing', async () => {
    await runNight(1, 0);
    const late = overtakenAt(({ method, key }) => method === 'create' && key.includes('/commits/'));
    await assert.rejects(late, { exitCode: 1, message: /Another run made commit 2/ });
    await nights.assertHolds([song()], eventsUpTo(4));
    assert.deepEqual(await nights.verify(), []);
  });

  it('let a late publisher catch up, and take back a file that it has put in place', async () => {
    await runNight(1, 0, { missingInput: 'drop' });
    await nights.write({ 'log_data/withdrawn.json': plays(1, NOON - 40 * DAY_MS) });
    // On S3 a publisher writes new small files from its memory, so it can bring one back after staging has been swept.
    const inMemory = {};
    const isMove = ({ method, args }) => {
      if (method !== 'move') return false;
      for (const { from } of args[0].filter(({ overwrites }) => !overwrites))
        inMemory[from] = readFileSync(join(nights.job.output, from));
      rmSync(nights.inInput('log_data/withdrawn.json'));
      return true;
    };
    await overtakenAt(isMove, () => writeFiles(inMemory, nights.job.output));
    assert.equal(Object.keys(inMemory).length, 2);
    await nights.assertHolds([song()], eventsUpTo(4));
  });

  for (const archive of ['format-1.tar.gz', 'format-2.tar.gz']) {
    it(`keep their lines in the log when they are from ${archive}`, async () => {
      const { lake } = await unpacked(archive);
      const job = {
        input: writeFiles({ 'log_data/new.json': logOf(1) }),
        output: lake,
        formats: 'parquet',
        'checks.accept': 'dropped_format',
      };
      const store = new FolderStore(lake);
      const before = await readLog(store, 0);
      await runJob(job);
      assert.deepEqual(await readLog(store, 0).then((log) => log.slice(1)), before);
      writeFiles({ 'log_data/newer.json': logOf(2) }, job.input);
      await daysLater(8, () => runJob(job));
      assert.deepEqual(await readLog(store, 0).then((log) => log.slice(2)), before);
      assert.deepEqual(await wholeCommitsOf(store), [3, 4]);
    });
  }
});
