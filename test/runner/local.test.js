import assert from 'node:assert/strict';
import { LocalRunner, WORKER_ENTRY } from '#src/runner/runner.js';
import { SILENT } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { runnerSuite } from '../support/runner-suite.js';

describe('the local runner', () => {
  runnerSuite(() => ({ ...ON_DISK, open: (settings, log) => new LocalRunner(WORKER_ENTRY, 2, settings.s3, log) }));

  it('names the task whose worker crashed', async () => {
    const runner = new LocalRunner(new URL('data:text/javascript,throw new Error("boom")'), 1, {}, SILENT);
    const running = runner.run({ stage: 'map', subjects: ['a.json'] }, new AbortController().signal);
    await assert.rejects(running, { exitCode: 1, message: 'The worker of map task 0 (a.json) crashed: boom.' });
  });
});
