import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { JobError } from '#src/errors.js';
import { readLake } from './duckdb.js';
import { filesIn, tableFilesIn, tempFolder, writeFiles } from './files.js';
import { WRITES } from './kill-suite.js';
import { pausedAt, runJob } from './pipeline.js';
import { DAY_MS, NOON, play, plays, song } from './records.js';
import { sweep } from './sweep.js';

const OLD = { 'song_data/s.json': [song()], 'log_data/a.json': plays(2) };
const NEW = {
  'song_data/s.json': [song({ year: 2005 })],
  'log_data/a.json': [...plays(2), play({ ts: NOON + 20 * DAY_MS, userId: 5 }), { page: 'NextSong' }],
};

/** A beat would shift the numbering of the operations. A lock that is left behind then costs this long. */
const NO_HEARTBEAT = { 'lock.expirySeconds': 10 };

/**
 * The guarantees, with the input and the lake in `getPlace()`.
 *
 * @param stride Tries only one in so many fault points, where each costs much.
 */
export function faultSuite(getPlace, { stride = 1 } = {}) {
  let place, old, updated, oldLake, jobs;
  const stateOf = async (output) => readLake(await place.download(output));
  const copyOfOldLake = () => place.upload(writeFiles(oldLake));
  const run = (which, output, options, flags) => runJob({ ...jobs[which], output, ...flags }, options);

  before(async () => {
    place = getPlace();
    const jobOf = async (files) => ({
      ...place.flags,
      input: await place.upload(writeFiles(files)),
      // Each job has its own input, whose files take the place of the other's.
      missingInput: 'drop',
      maxRejectRatio: 1,
      'lock.expirySeconds': 1,
    });
    jobs = { old: await jobOf(OLD), updated: await jobOf(NEW) };
    const lakes = { old: tempFolder(), updated: tempFolder() };
    for (const [which, output] of Object.entries(lakes)) await run(which, output);
    [old, updated] = [await readLake(lakes.old), await readLake(lakes.updated)];
    oldLake = Object.fromEntries(filesIn(lakes.old).map((path) => [path, readFileSync(`${lakes.old}/${path}`)]));
  });

  for (const when of ['before', 'after']) {
    it(`survives a failure ${when} each ${when === 'before' ? 'store operation' : 'write'} in turn`, async function () {
      this.timeout(600_000);
      const points = await sweep(async (point) => {
        const output = await copyOfOldLake();
        let [calls, isCommitted] = [0, false];
        const around = async ({ method, key }, proceed) => {
          const isDue = (when === 'before' || WRITES.includes(method)) && calls++ === point;
          if (isDue && when === 'before') throw new JobError('injected');
          const result = await proceed();
          isCommitted ||= method === 'create' && key.includes('/commits/');
          if (isDue) throw new JobError('injected');
          return result;
        };
        const error = await run('updated', output, { around }, NO_HEARTBEAT).then(
          () => undefined,
          (error) => error,
        );
        if (error) assert.equal(error.message, 'injected');
        if (!error || !isCommitted)
          assert.deepEqual(await stateOf(output), error ? old : updated, `at operation ${point}`);
        await run('updated', output);
        const lake = await place.download(output);
        assert.deepEqual(await readLake(lake), updated, `after operation ${point}`);
        assert.deepEqual(
          filesIn(lake).filter((path) => path.includes('/staging/')),
          [],
        );
        return calls;
      }, stride);
      assert.ok(points >= 30);
    });
  }

  it('gives the same lake when every index runs twice at once', async () => {
    const output = await copyOfOldLake();
    await run('updated', output, { copies: 2 });
    assert.deepEqual(await stateOf(output), updated);
  });

  const pausedRun = (which, output, isMoment) => pausedAt(isMoment, (options) => run(which, output, options));

  it('fences off a run that was paused before its commit', async () => {
    const output = await copyOfOldLake();
    const wake = await pausedRun(
      'updated',
      output,
      ({ method, key }) => method === 'create' && key.includes('/commits/'),
    );
    await run('old', output, {}, { full: true });
    assert.match((await wake()).message, /Another run made commit 2/);
    assert.deepEqual(await stateOf(output), old);
  });

  for (const [moment, isMoment] of Object.entries({
    'moving its files': ({ method }) => method === 'move',
    'removing old files': ({ method, args }) => method === 'remove' && args[0].some((key) => key.startsWith('songs/')),
    'sweeping up': ({ method, args }) => method === 'remove' && args[0].some((key) => key.includes('/staging/')),
  })) {
    it(`comes to no harm from a run that was paused before ${moment}`, async () => {
      const output = await copyOfOldLake();
      const wake = await pausedRun('updated', output, isMoment);
      assert.equal((await run('old', output, {}, { allowShrink: true })).commit, 3);
      await wake();
      assert.deepEqual(await stateOf(output), old);
      assert.equal((await run('old', output)).commit, 3);
    });
  }

  it('lets two runs at once take turns', async () => {
    const [output, said] = [await copyOfOldLake(), []];
    // Whichever run takes the lock is held at its first read of the input, until the other says that it waits.
    let resolve;
    const isWaiting = new Promise((settle) => (resolve = settle));
    const around = async ({ method, key }, proceed) => {
      if (method === 'read' && key.startsWith('log_data/')) await isWaiting;
      return proceed();
    };
    const options = { around, log: { info: (message) => resolve(said.push(message)) } };
    const reports = await Promise.all([1, 2].map(() => run('updated', output, options, { 'lock.expirySeconds': 60 })));
    assert.deepEqual(reports.map(({ files }) => files.read).sort(), [0, 2]);
    assert.match(said[0], /^Waiting for run \w+ \(process \d+/);
    assert.deepEqual(await stateOf(output), updated);
  });

  it('fails on an input file that changes during the run, and reads it the next time', async () => {
    const [input, output] = [await place.upload(writeFiles(OLD)), await copyOfOldLake()];
    const around = async ({ method, key }, proceed) => {
      if (method === 'read' && key === 'log_data/a.json') await place.upload(writeFiles(NEW), input);
      return proceed();
    };
    await assert.rejects(run('old', output, { around }, { input }), {
      exitCode: 1,
      message: /\.json changed or vanished/,
    });
    assert.deepEqual(await stateOf(output), old);
    await run('old', output, {}, { input });
    assert.deepEqual(await stateOf(output), updated);
  });

  it("refuses someone else's files in a table, unless told to overwrite", async () => {
    const output = await place.upload(
      writeFiles({ ...oldLake, 'users/theirs.parquet': 'x', 'users/.DS_Store': 'x', 'notes/keep.txt': 'x' }),
    );
    await assert.rejects(run('old', output), {
      exitCode: 3,
      message: /1 file that this job did not write.*theirs\.parquet.*--overwrite/,
    });
    await run('old', output, {}, { overwrite: true });
    const left = tableFilesIn(await place.download(output)).filter((path) => !/part-|_SUCCESS/.test(path));
    assert.deepEqual(left, ['notes/keep.txt', 'users/.DS_Store']);
  });

  it("refuses to drop over half of a table's rows, unless allowed", async () => {
    const [output, input] = [
      place.newLocation(),
      await place.upload(writeFiles({ ...OLD, 'log_data/a.json': plays(5) })),
    ];
    await run('old', output, {}, { input });
    await assert.rejects(run('old', output), {
      exitCode: 3,
      message: /songplays would shrink from 5 rows to 2.*--allow-shrink/,
    });
    assert.equal((await stateOf(output)).songplays.length, 5);
    await run('old', output, {}, { allowShrink: true });
    assert.deepEqual(await stateOf(output), old);
  });
}
