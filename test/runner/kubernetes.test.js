import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { explainFailure, explainStall, finalCondition } from '#src/runner/kubernetes/diagnose.js';
import { buildJob } from '#src/runner/kubernetes/job.js';

describe('the Job builder', () => {
  const tasks = { stage: 'map', lake: 's3://b/$(HOME)', folder: 'f', subjects: ['a', 'b', 'c'] };
  const template = {
    metadata: { labels: { team: 'data' } },
    spec: {
      nodeSelector: { pool: 'x' },
      containers: [{ name: 'worker', image: 'i', env: [{ name: 'A', value: '1' }] }],
    },
  };
  const settingsOf = (ownerName) => ({
    s3: { retries: 10 },
    kubernetes: loadSettings({
      flags: { 'kubernetes.ownerName': ownerName, 'kubernetes.ownerUid': 'uid', 'kubernetes.namespace': 'etl' },
    }).kubernetes,
  });

  it('builds an Indexed Job that the controller owns', () => {
    const labels = { team: 'data', 'sparkify-etl/stage': 'map', 'sparkify-etl/controller-uid': 'uid' };
    const job = buildJob(tasks, template, settingsOf('nightly'));
    assert.match(job.metadata.name, /^nightly-map-[0-9a-f]{8}$/);
    assert.deepEqual(job, {
      apiVersion: 'batch/v1',
      kind: 'Job',
      metadata: {
        name: job.metadata.name,
        namespace: 'etl',
        labels,
        ownerReferences: [{ apiVersion: 'batch/v1', kind: 'Job', name: 'nightly', uid: 'uid' }],
      },
      spec: {
        completionMode: 'Indexed',
        completions: 3,
        parallelism: 4,
        backoffLimitPerIndex: 3,
        maxFailedIndexes: 0,
        activeDeadlineSeconds: 21_600,
        ttlSecondsAfterFinished: 3600,
        podFailurePolicy: {
          rules: [
            { action: 'Ignore', onPodConditions: [{ type: 'DisruptionTarget', status: 'True' }] },
            { action: 'FailJob', onExitCodes: { operator: 'In', values: [2, 3] } },
          ],
        },
        template: {
          metadata: { labels },
          spec: {
            nodeSelector: { pool: 'x' },
            restartPolicy: 'Never',
            automountServiceAccountToken: false,
            containers: [
              {
                name: 'worker',
                image: 'i',
                terminationMessagePath: '/dev/termination-log',
                terminationMessagePolicy: 'FallbackToLogsOnError',
                args: [
                  'task',
                  '--lake',
                  's3://b/$$(HOME)',
                  '--folder',
                  'f',
                  '--termination-log',
                  '/dev/termination-log',
                ],
                env: [
                  { name: 'A', value: '1' },
                  { name: 'SPARKIFY_S3_RETRIES', value: '10' },
                ],
              },
            ],
          },
        },
      },
    });
  });

  it("leaves room in a long name for a pod's index, and drops its dots", () => {
    const { name } = buildJob({ ...tasks, stage: 'reduce' }, template, settingsOf(`a.${'b'.repeat(61)}`)).metadata;
    assert.match(`${name}-99999`, /^[a-z0-9-]{1,63}$/);
  });
});

describe('diagnosis', () => {
  const job = (reason, failedIndexes) => ({
    metadata: { name: 'j', uid: 'u' },
    spec: {},
    status: { failedIndexes, conditions: [{ type: 'Failed', status: 'True', reason }] },
  });
  const pod = (index, status) => ({
    metadata: { uid: `p${index}`, annotations: { 'batch.kubernetes.io/job-completion-index': `${index}` } },
    spec: { containers: [{ name: 'worker' }] },
    status,
  });
  const ended = (index, terminated, conditions) =>
    pod(index, { phase: 'Failed', conditions, containerStatuses: [{ name: 'worker', state: { terminated } }] });
  const waiting = (state) => pod(0, { phase: 'Pending', containerStatuses: [{ state: { waiting: state } }] });
  const told = (error) => `${error.exitCode} ${error.message}`;

  it('takes only Complete and Failed as the end', () => {
    assert.equal(
      finalCondition({
        status: {
          conditions: [
            { type: 'FailureTarget', status: 'True' },
            { type: 'Complete', status: 'False' },
          ],
        },
      }),
      undefined,
    );
  });

  it('blames the index that failed, not pods that were evicted or stopped with it', () => {
    const pods = [
      ended(0, { exitCode: 1, message: 'Stopped' }),
      ended(4, { exitCode: 1, message: 'Evicted' }, [{ type: 'DisruptionTarget', status: 'True' }]),
      ended(4, { exitCode: 1, message: 'S3 is away.' }),
    ];
    assert.equal(
      told(explainFailure(job('MaxFailedIndexesExceeded', '1,3-5'), pods, [...'abcde'])),
      '1 Job j, index 4 (e), failed: S3 is away.',
    );
  });

  it('names the deadline', () =>
    assert.match(told(explainFailure(job('DeadlineExceeded'), [], [])), /^1 .*activeDeadlineSeconds/));

  it('names a missing Secret, and a volume that does not mount', () => {
    const secret = waiting({ reason: 'CreateContainerConfigError', message: 'secret "keys" not found' });
    assert.match(told(explainStall(job(), [secret], [], 9)), /^2 .*secret "keys" not found.*aws\.existingSecret/);
    const events = [{ involvedObject: { uid: 'p0' }, message: 'MountVolume failed' }];
    assert.match(
      told(explainStall(job(), [waiting({ reason: 'ContainerCreating' })], events, 9)),
      /^1 .*MountVolume failed/,
    );
  });

  it('does not take the pause between retries for a stall', () =>
    assert.equal(explainStall(job(), [ended(0, { exitCode: 1 })], [], 9), undefined));
});
