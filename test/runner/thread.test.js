import assert from 'node:assert/strict';
import { totalmem } from 'node:os';
import { Thread } from '#src/runner/thread.js';

/** A worker that runs each request as a function's body. */
const ENTRY = new URL(
  `data:text/javascript,${encodeURIComponent(`
    import { DataError } from ${JSON.stringify(import.meta.resolve('#src/errors.js'))};
    import { serve } from ${JSON.stringify(import.meta.resolve('#src/runner/thread.js'))};
    await serve((body) => new Function('DataError', body)(DataError));`)}`,
);

/** So many that each gets 128 MiB. */
const PEERS = Math.min(process.constrainedMemory() || Infinity, totalmem()) / 2 ** 27;

describe('a thread', () => {
  let thread;
  beforeEach(() => (thread = new Thread({ entry: ENTRY, peers: PEERS, memoryAdvice: 'Give it more.' })));
  afterEach(() => thread.stop());
  const outcomesOf = (...bodies) =>
    Promise.all(
      bodies.map((body, index) =>
        thread.ask(body, `request ${index}`).catch(({ exitCode, message }) => [exitCode, message]),
      ),
    );

  it('passes over the messages that Node sends under --watch', async () => {
    const notify =
      "return import('node:worker_threads').then(({ parentPort }) => void parentPort.postMessage({ 'watch:import': [] }))";
    assert.deepEqual(await outcomesOf(notify, 'return 2'), [undefined, 2]);
  });

  it('answers in the order of asking, even when the first request is the slowest', async () => {
    const slow = 'return new Promise((resolve) => setTimeout(resolve, 50, 1))';
    assert.deepEqual(await outcomesOf(slow, 'return 2', ''), [1, 2, undefined]);
  });

  it('fails every request after one that failed, waiting or not yet made', async () => {
    const failure = [3, 'Refused.'];
    assert.deepEqual(await outcomesOf('return 1', 'throw new DataError("Refused.")', 'return 3'), [
      1,
      failure,
      failure,
    ]);
    assert.deepEqual(await outcomesOf('return 4'), [failure]);
  });

  it('leaves no request waiting when its worker ends', async () => {
    assert.deepEqual(await outcomesOf('process.exit()', 'return 2'), [
      [1, 'The worker of request 0 ended early.'],
      [1, 'The worker of request 1 ended early.'],
    ]);
  });

  it('says what to do when its worker runs out of memory', async () => {
    assert.deepEqual(await outcomesOf('for (const kept = []; ; ) kept.push({ kept })'), [
      [1, 'The worker of request 0 ran out of memory. Give it more.'],
    ]);
  });
});
