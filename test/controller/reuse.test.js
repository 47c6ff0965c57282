import assert from 'node:assert/strict';
import { cpSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readLake } from '../support/duckdb.js';
import { filesIn, tableFilesIn, tempFolder, writeFiles } from '../support/files.js';
import { readJsonLines, runJob } from '../support/pipeline.js';
import { play, plays, sampleInput, song } from '../support/records.js';

const spillsIn = (lake) =>
  filesIn(lake)
    .filter((path) => /\.(rows|spill)$/.test(path))
    .map((path) => join(lake, path));
const identities = (lake) => tableFilesIn(lake).map((path) => [path, statSync(join(lake, path)).ino]);
const written = ({ tables }) =>
  Object.fromEntries(Object.entries(tables).map(([name, { filesWritten }]) => [name, filesWritten]));

describe('a later run', () => {
  let job, first;
  beforeEach(async () => {
    job = { input: await sampleInput(), output: tempFolder(), 'tuning.sliceBytes': 100_000 };
    first = await runJob(job);
  });
  async function assertEqualsRebuild() {
    const output = tempFolder();
    await runJob({ ...job, output });
    assert.deepEqual(await readLake(job.output), await readLake(output));
  }

  it('parses no file and touches no table file when nothing has changed', async () => {
    const before = identities(job.output);
    const { files, records, commit } = await runJob(job);
    assert.deepEqual([files.read, files.reused, records, commit], [0, first.files.read, first.records, 1]);
    assert.deepEqual(identities(job.output), before);
  });

  it('rewrites only what a new day touches, and keeps the ids of other days', async () => {
    const before = (await readLake(job.output)).songplays;
    writeFiles({ 'log_data/2019/01/2019-01-09-events.json': plays(3, Date.UTC(2019, 0, 9)) }, job.input);
    const report = await runJob(job);
    assert.deepEqual(written(report), { songplays: 1, users: 1, songs: 0, artists: 0, time: 1 });
    assert.equal(report.files.read, 1);
    assert.deepEqual((await readLake(job.output)).songplays.slice(0, -3), before);
  });

  it("keeps the other songs' files when a song is added", async () => {
    writeFiles({ 'song_data/new.json': [song()] }, job.input);
    assert.deepEqual(written(await runJob(job)), { songplays: 0, users: 0, songs: 1, artists: 1, time: 0 });
  });

  it('reuses nothing with --full, and leaves no stale file', async () => {
    const before = new Map(identities(job.output));
    const { files, tasks } = await runJob({ ...job, full: true });
    assert.deepEqual([files.reused, tasks.partitionsReused], [0, 0]);
    assert.deepEqual(
      identities(job.output).filter(([path, inode]) => before.get(path) === inode && path.endsWith('.parquet')),
      [],
    );
    await assertEqualsRebuild();
  });

  it('carries on in a lake that was copied', async () => {
    const copy = tempFolder();
    cpSync(job.output, copy, { recursive: true });
    rmSync(job.output, { recursive: true });
    job.output = copy;
    assert.equal((await runJob(job)).files.read, 0);
    await assertEqualsRebuild();
  });

  it('writes again a table file that was lost or cut short', async () => {
    const [lost, cut] = ['users', 'time'].map((table) =>
      join(
        job.output,
        tableFilesIn(job.output).find((path) => path.startsWith(table) && path.endsWith('.parquet')),
      ),
    );
    rmSync(lost);
    truncateSync(cut, 10);
    await runJob(job);
    await assertEqualsRebuild();
  });

  const flip = (path) =>
    writeFileSync(
      path,
      readFileSync(path).map((byte, index) => (index % 50 === 49 ? ~byte : byte)),
    );
  for (const [harm, apply] of Object.entries({
    missing: rmSync,
    'cut short': (path) => truncateSync(path, 40),
    damaged: flip,
  })) {
    it(`makes again every spill that is ${harm}`, async () => {
      spillsIn(job.output).forEach((path) => apply(path));
      const { files } = await runJob({ ...job, 'parquet.compression': 'gzip' });
      assert.equal(files.reused, 0);
      await assertEqualsRebuild();
    });
  }

  it('lists each reject once when the spills that held them are damaged', async () => {
    const logs = Array.from({ length: 20 }, (_, day) => [
      `log_data/${day}.json`,
      [play({ ts: day }), play({ ts: 'never' })],
    ]);
    const input = writeFiles(Object.fromEntries(logs));
    job = { input, output: tempFolder(), 'tuning.sliceBytes': 1000, maxRejectRatio: 1 };
    const before = readJsonLines((await runJob(job)).rejects.location);
    spillsIn(job.output).forEach(flip);
    assert.equal(before.length, 20);
    assert.deepEqual(readJsonLines((await runJob(job)).rejects.location), before);
  });

  it("keeps the job's own files from growing", async () => {
    const own = () =>
      filesIn(job.output).filter((path) => path.startsWith('_sparkify') && !path.includes('/commits/')).length;
    const before = own();
    for (let night = 0; night < 3; night++) await runJob({ ...job, full: true });
    assert.equal(own(), before);
  });

  it('takes up what a failed run parsed, and clears it away after a week', async () => {
    const input = writeFiles({ 'log_data/e.json': [play()] });
    const around = ({ method, key }, proceed) =>
      /^(put|create)/.test(method) && /\/(ledger|refusal)-/.test(key) ? Promise.reject(new Error('Down.')) : proceed();
    const failing = () => runJob({ ...job, input }, { around }).catch((error) => error.report);
    const committed = spillsIn(job.output);
    assert.deepEqual([(await failing()).files.read, (await failing()).files.read], [1, 0]);
    assert.ok(spillsIn(job.output).length > committed.length);
    const weekAgo = new Date(Date.now() - 8 * 86_400_000);
    for (const path of filesIn(job.output)) utimesSync(join(job.output, path), weekAgo, weekAgo);
    await runJob(job);
    assert.deepEqual(spillsIn(job.output), committed);
    assert.deepEqual(
      filesIn(job.output).filter((path) => /staging|map-/.test(path)),
      [],
    );
  });
});
