import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { readLake } from '../support/duckdb.js';
import { faultSuite } from '../support/fault-suite.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { runJob, tuningEnv } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { sparkify, sparkifyJson, until } from '../support/process.js';
import { sampleInput } from '../support/records.js';

describe('faults, on disk', () => {
  faultSuite(() => ON_DISK);

  it('refuses files in a newer format', async () => {
    const job = { input: await sampleInput(), output: writeFiles({ '_sparkify/published.json': '{"format":5}' }) };
    await assert.rejects(runJob(job), { exitCode: 2, message: /published\.json is in format 5.*Upgrade/ });
  });
});

describe('a real process', () => {
  let oldLake, old, updated, input, durationMs;
  const copyOfOldLake = (copy = tempFolder()) => (cpSync(oldLake, copy, { recursive: true }), copy);
  const args = (output) => ['run', '--input', input, '--output', output];
  const env = tuningEnv({ sliceBytes: 300_000 });

  before(async () => {
    await runJob({ input: await sampleInput({ songs: 100 }), output: (oldLake = tempFolder()) });
    input = await sampleInput({ seed: 2, events: 4000, songs: 100 });
    const output = copyOfOldLake();
    ({ durationMs } = await sparkifyJson(args(output), { env }));
    [old, updated] = [await readLake(oldLake), await readLake(output)];
  });

  it('can be killed at any moment @long', async () => {
    const killedBeforeCommit = [];
    // The first kill comes as the mappers start. The others come that long after, as a share of a whole run.
    for (const share of [0, ...fc.sample(fc.integer({ min: 5, max: 100 }), 7)]) {
      const output = copyOfOldLake();
      const running = sparkify(args(output), { env });
      await until('the mappers', () => running.output.stderr.includes('map: 0'));
      await sleep((durationMs * share) / 100);
      running.child.kill('SIGKILL');
      await running;
      if (filesIn(join(output, '_sparkify/commits')).length === 1) {
        killedBeforeCommit.push(share);
        assert.deepEqual(await readLake(output), old);
      }
      await sparkifyJson(args(output), { env });
      assert.deepEqual(await readLake(output), updated);
    }
    assert.notDeepEqual(killedBeforeCommit, []);
  });

  for (const signal of ['SIGINT', 'SIGTERM']) {
    it(`stops on ${signal}, and frees the lock`, async () => {
      const output = copyOfOldLake();
      const running = sparkify(args(output), { env });
      await until('the mappers', () => running.output.stderr.includes('map: 0'));
      running.child.kill(signal);
      const { code, stderr } = await running;
      assert.deepEqual(
        [code, stderr.trim().split('\n').at(-1)],
        [1, `error: Stopped by ${signal}. Nothing is lost: run again to finish.`],
      );
      const { lock, runs } = await sparkifyJson(['status', '--lake', output]);
      assert.deepEqual([lock, runs[0].status], [null, 'failed']);
      assert.deepEqual(await readLake(output), old);
    });
  }
});
