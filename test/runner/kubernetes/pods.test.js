import assert from 'node:assert/strict';
import { StallWatch } from '#src/runner/kubernetes/pods.js';
import { ended, heldBySidecar, job, pod } from './states.js';

describe('the watch for a stalled Job, with a timeout of 300 s', () => {
  let lines, watch;
  beforeEach(() => {
    lines = [];
    const note = (line) => lines.push(line);
    watch = new StallWatch(300, { info: note, warn: note });
  });
  const at = (seconds, pods, state = job()) => seconds.map((second) => watch.look(state, pods, second * 1000).kind);
  const [running, pending] = [pod(1, { phase: 'Running' }), pod(2, { phase: 'Pending' })];
  const unready = (reason) =>
    pod(0, {
      phase: 'Running',
      conditions: [
        { type: 'Ready', status: 'False', reason },
        { type: 'ContainersReady', status: 'True' },
      ],
    });

  it('lets a pod wait while another works, and then for the timeout', () => {
    assert.deepEqual(at([0, 1000], [running, pending]), ['fine', 'fine']);
    assert.deepEqual(at([1001, 1300, 1301], [pending]), ['fine', 'fine', 'stalled']);
  });

  it('gives the whole timeout to a pod that comes after a long back-off', () => {
    const failed = ended(0, { exitCode: 1 });
    at([0, 320], [failed]);
    assert.deepEqual(at([321, 620, 621], [failed, pending]), ['fine', 'fine', 'stalled']);
  });

  for (const [name, lost] of Object.entries({
    'is being deleted': pod(0, { phase: 'Running' }, { deletionTimestamp: new Date() }),
    'tolerates its dead node': unready(),
  })) {
    it(`does not count a pod that ${name} as alive, and names its node once`, () => {
      assert.deepEqual(at([0, 299, 300], [lost]), ['fine', 'fine', 'stalled']);
      assert.match(lines.join('\n'), /^Index 0 of Job j .* on node n1\.$/);
    });
  }

  it('counts a pod that only lacks a readiness gate as alive', () =>
    assert.deepEqual(at([0, 1000], [unready('ReadinessGatesNotReady')]), ['fine', 'fine']));

  it('stops the clock while the Job is suspended, and says so once', () => {
    assert.deepEqual(at([0, 1000], [], job({}, { suspend: true })), ['fine', 'fine']);
    assert.equal(lines.length, 1);
    assert.deepEqual(at([1299, 1300], []), ['fine', 'stalled']);
  });

  it('stops the clock while a pod is gated', () => {
    const conditions = [{ type: 'PodScheduled', status: 'False', reason: 'SchedulingGated' }];
    assert.deepEqual(at([0, 1000], [pod(0, { phase: 'Pending', conditions })]), ['fine', 'fine']);
  });

  it('gives a sidecar a minute to follow its worker, even while others work', () =>
    assert.deepEqual(at([0, 59, 60], [running, heldBySidecar({ exitCode: 0 })]), ['fine', 'fine', 'sidecarLingers']));
});
