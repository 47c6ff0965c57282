import assert from 'node:assert/strict';
import { explainFailure, explainSidecar, explainStall, finalCondition } from '#src/runner/kubernetes/diagnose.js';
import { container, ended, failedJob, heldBySidecar, job, pod, told, waiting } from './states.js';

describe('diagnosis', () => {
  const failure = (culprit) => told(explainFailure(failedJob('MaxFailedIndexesExceeded', '0'), [culprit], ['a']));
  function stall(stuck, ...warnings) {
    const events = warnings.map((message) => ({ involvedObject: { uid: 'p0' }, message }));
    return told(explainStall(job(), [stuck], events, 9));
  }
  const initializing = (phase, state) =>
    pod(0, {
      phase,
      initContainerStatuses: [container('vault', state)],
      containerStatuses: [container('worker', { waiting: { reason: 'PodInitializing' } })],
    });

  it('takes only Complete and Failed as the end', () => {
    const conditions = [
      { type: 'FailureTarget', status: 'True' },
      { type: 'Complete', status: 'False' },
    ];
    assert.equal(finalCondition(job({ conditions })), undefined);
  });

  it('blames the index that failed, not pods that were evicted or stopped with it', () => {
    const pods = [
      ended(0, { exitCode: 1, message: 'Stopped' }),
      ended(4, { exitCode: 1, message: 'Evicted' }, [{ type: 'DisruptionTarget', status: 'True' }]),
      ended(4, { exitCode: 1, message: 'S3 is away.' }),
    ];
    const error = explainFailure(failedJob('MaxFailedIndexesExceeded', '1,3-5'), pods, [...'abcde']);
    assert.equal(told(error), '1 Job j, index 4 (e), failed: S3 is away.');
  });

  it('names the deadline', () =>
    assert.match(told(explainFailure(failedJob('DeadlineExceeded'), [], [])), /^1 .*activeDeadlineSeconds/));

  it('finds the worker behind an injected container', () =>
    assert.match(failure(ended(0, { exitCode: 137, reason: 'OOMKilled' })), /^2 .*for memory \(limit 64Mi\)/));

  it("names another container that failed, and does not take its exit code for the worker's", () => {
    const init = initializing('Failed', { terminated: { exitCode: 2, reason: 'Error', message: 'No token.' } });
    assert.match(failure(init), /^1 .*container vault, which is not the worker, ended with Error, code 2\. No token\./);
  });

  it("gives the kubelet's reason for a pod that it never started", () =>
    assert.match(failure(pod(0, { phase: 'Failed', message: 'Node is out of cpu' })), /^1 .*out of cpu/));

  it("names a sidecar that outlives its worker, with the worker's own error", () => {
    const explain = (end) => told(explainSidecar(job(), heldBySidecar(end), ['a']));
    assert.match(explain({ exitCode: 0 }), /^2 Job j, index 0 \(a\), is done, but proxy keeps its pod running/);
    assert.match(explain({ exitCode: 3, message: 'Not JSON.' }), /^3 .*failed: Not JSON\. Also, proxy keeps/);
  });

  it('names a missing Secret, and a volume that does not mount', () => {
    const secret = waiting({ reason: 'CreateContainerConfigError', message: 'secret "keys" not found' });
    assert.match(stall(secret), /^2 .*secret "keys" not found.*aws\.existingSecret/);
    assert.match(stall(waiting({ reason: 'ContainerCreating' }), 'MountVolume failed'), /^1 .*MountVolume failed/);
  });

  it('names an init container that does not end, or lacks its image', () => {
    assert.match(stall(initializing('Pending', { running: {} })), /^1 .*waits for its init container vault/);
    const noImage = initializing('Pending', { waiting: { reason: 'ErrImagePull', message: 'not found' } });
    assert.match(stall(noImage), /^2 .*container vault, cannot get its image vault:1/);
  });

  for (const [answer, exitCode] of [
    ['unexpected status code: 429 Too Many Requests', 1],
    ['toomanyrequests: You have reached your pull rate limit', 1],
    ['503 Service Unavailable', 1],
    ['dial tcp: i/o timeout', 1],
    ['worker:429: not found', 2],
    ['pull access denied', 2],
  ]) {
    it(`exits ${exitCode} when the registry says "${answer}", in the pod or only in an event`, () => {
      const backOff = waiting({ reason: 'ImagePullBackOff', message: 'Back-off pulling image' });
      const expected = new RegExp(`^${exitCode} .*${answer}`);
      assert.match(stall(waiting({ reason: 'ErrImagePull', message: answer })), expected);
      assert.match(stall(backOff, `Failed to pull image: ${answer}`, 'Error: ImagePullBackOff'), expected);
    });
  }

  it('names the timeout as the cure for a slow scale-up', () => {
    const conditions = [{ type: 'PodScheduled', status: 'False', message: '0/1 nodes.' }];
    assert.match(stall(pod(0, { phase: 'Pending', conditions })), /^1 .*fits no node.*worker\.startTimeoutSeconds/);
  });

  it('names the node of a pod that does not end', () =>
    assert.match(stall(pod(0, { phase: 'Running' }, { deletionTimestamp: new Date() })), /^1 .*9 s for node n1/));

  it('does not take the pause between retries for a stall', () =>
    assert.equal(explainStall(job(), [ended(0, { exitCode: 1 })], [], 9), undefined));
});
