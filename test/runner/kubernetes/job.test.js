import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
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
  const attempt = { keptJobs: 0, deadlineSeconds: 500 };
  const settingsOf = (ownerName) => ({
    s3: { retries: 10 },
    log: { stackTrace: true },
    kubernetes: loadSettings({
      flags: { 'kubernetes.ownerName': ownerName, 'kubernetes.ownerUid': 'uid', 'kubernetes.namespace': 'etl' },
    }).kubernetes,
  });
  function variablesFor(settings, env = []) {
    const job = buildJob(tasks, { spec: { containers: [{ name: 'worker', env }] } }, settings, attempt);
    return job.spec.template.spec.containers[0].env;
  }

  it('builds an Indexed Job that the controller owns', () => {
    const labels = { team: 'data', 'sparkify-etl/stage': 'map', 'sparkify-etl/controller-uid': 'uid' };
    const job = buildJob(tasks, template, settingsOf('nightly'), attempt);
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
        activeDeadlineSeconds: 500,
        ttlSecondsAfterFinished: 3600,
        podFailurePolicy: {
          rules: [
            { action: 'Ignore', onPodConditions: [{ type: 'DisruptionTarget', status: 'True' }] },
            { action: 'FailJob', onExitCodes: { containerName: 'worker', operator: 'In', values: [2, 3] } },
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
                  { name: 'SPARKIFY_LOG_STACK_TRACE', value: 'true' },
                ],
              },
            ],
          },
        },
      },
    });
  });

  it("leaves room in a long name for a pod's index, and drops its dots", () => {
    const { name } = buildJob(
      { ...tasks, stage: 'reduce' },
      template,
      settingsOf(`a.${'b'.repeat(61)}`),
      attempt,
    ).metadata;
    assert.match(`${name}-99999`, /^[a-z0-9-]{1,63}$/);
  });

  it('gives workers every S3 and log setting, at any depth', () => {
    const flags = {
      's3.endpoint': 'http://lake:8333',
      's3.encryption': 'aws:kms',
      's3.kmsKeyId': 'alias/lake',
      's3.input.endpoint': 'http://input:8333',
      's3.input.requesterPays': true,
      'log.format': 'text',
    };
    const settings = loadSettings({ flags });
    const env = Object.fromEntries(variablesFor(settings).map(({ name, value }) => [name, value]));
    const inWorker = loadSettings({ env });
    assert.deepEqual([inWorker.s3, inWorker.log], [settings.s3, settings.log]);
  });

  it("keeps passwords out of the Job, and leaves the template's Secrets and proxy alone", () => {
    const own = [
      { name: 'HTTPS_PROXY', value: 'http://proxy:3128' },
      { name: 'SPARKIFY_S3_KMS_KEY_ID', valueFrom: { secretKeyRef: { name: 'kms', key: 'id' } } },
    ];
    const flags = { 's3.endpoint': 'http://me:hidden@lake', 's3.kmsKeyId': 'hidden' };
    const variables = variablesFor(loadSettings({ flags }), own);
    assert.doesNotMatch(JSON.stringify(variables), /hidden/);
    assert.deepEqual(variables.slice(0, 2), own);
  });
});
