import assert from 'node:assert/strict';
import { readLake } from './duckdb.js';
import { tempFolder, writeFiles } from './files.js';
import { runJob } from './pipeline.js';
import { play, sampleInput } from './records.js';

/** What every Runner must do. `place` has `open(settings, log)`, `flags`, `upload`, `download` and `newLocation`. */
export function runnerSuite(getPlace) {
  async function run(input, { flags, ...options } = {}) {
    const place = getPlace();
    const output = place.newLocation();
    const settings = {
      ...place.flags,
      input: await place.upload(input),
      output,
      'tuning.sliceBytes': 40_000,
      ...flags,
    };
    return { output, report: await runJob(settings, { openRunner: place.open, ...options }) };
  }

  it('runs every task, and gives the lake that running them one by one does', async () => {
    const [input, expected] = [await sampleInput(), tempFolder()];
    await runJob({ input, output: expected });
    const { output, report } = await run(input);
    assert.ok(report.tasks.slices > 3 && report.tasks.partitions > 3);
    assert.deepEqual(await readLake(await getPlace().download(output)), await readLake(expected));
  });

  it("fails with a task's own message and exit code", async () => {
    const input = writeFiles({ 'log_data/a.json': [play()], 'log_data/page.json': '<html>Access denied</html>' });
    await assert.rejects(run(input), { exitCode: 3, message: /page\.json: it holds no events in JSON/ });
  });

  it('stops when it is told to', async () => {
    const stop = new AbortController();
    const log = { progress: () => stop.abort(new Error('told to stop')) };
    await assert.rejects(run(await sampleInput(), { signal: stop.signal, log }), /told to stop/);
  });
}
