import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { Cluster } from '#src/runner/kubernetes/cluster.js';
import { KubernetesRunner } from '#src/runner/kubernetes/runner.js';
import { writeFiles } from '../../support/files.js';
import { ended, failedJob, job, pod } from './states.js';

const TASKS = { stage: 'map', lake: 's3://lake', folder: 'f', subjects: ['a'] };
const COMPLETE = { conditions: [{ type: 'Complete', status: 'True' }] };
const log = { info() {}, warn() {}, progress() {} };
const { signal } = new AbortController();

describe('the Kubernetes runner, told what becomes of its Jobs', () => {
  /** A new Job at once has the `status` and `spec` in `cluster.fate`. */
  function newCluster(owner) {
    const jobs = new Map();
    const cluster = {
      jobs,
      created: [],
      pods: [],
      fate: { status: COMPLETE },
      async createJob(made) {
        cluster.created.push(made);
        const spec = { ...made.spec, ...cluster.fate.spec };
        if (!jobs.has(made.metadata.name)) jobs.set(made.metadata.name, { ...made, spec, status: cluster.fate.status });
      },
      readJob: async (name) => (name === 'owner' ? owner : jobs.get(name)),
      listJobs: async () => [...jobs.values()],
      deleteJob: async (name) => jobs.delete(name),
      listPods: async () => cluster.pods,
      listWarnings: async () => [],
    };
    return cluster;
  }
  async function runOn(cluster, flags = {}) {
    const settings = loadSettings({ flags: { 'kubernetes.ownerName': 'owner', 'kubernetes.ownerUid': 'u', ...flags } });
    const runner = new KubernetesRunner(cluster, job().spec.template, settings, log);
    await runner.adopt(signal);
    await runner.run(TASKS, signal);
  }
  const ownerAged = (seconds) =>
    job({ startTime: new Date(Date.now() - seconds * 1000) }, { activeDeadlineSeconds: 3600 });

  it("gives a Job what is left of the run's deadline, less a margin", async () => {
    const cluster = newCluster(ownerAged(3000));
    await runOn(cluster);
    const { activeDeadlineSeconds } = cluster.created[0].spec;
    assert.ok(activeDeadlineSeconds > 400 && activeDeadlineSeconds <= 480, `${activeDeadlineSeconds}`);
  });

  it('starts no Job within that margin', async () => {
    const cluster = newCluster(ownerAged(3500));
    await assert.rejects(runOn(cluster), { exitCode: 1, message: /too near its deadline/ });
    assert.deepEqual(cluster.created, []);
  });

  it('removes a Job that is still suspended at the deadline', async () => {
    const cluster = Object.assign(newCluster(), { fate: { spec: { suspend: true } } });
    await assert.rejects(runOn(cluster, { 'kubernetes.deadlineSeconds': 1 }), /still suspended/);
    assert.equal(cluster.jobs.size, 0);
  });

  it('gives the cause of a failure that a pod on a dead node keeps from being final', async () => {
    const cluster = Object.assign(newCluster(), { fate: failedJob('PodFailurePolicy', '', 'FailureTarget') });
    cluster.pods = [
      ended(0, { exitCode: 3, message: 'Not JSON.' }),
      pod(1, { phase: 'Running' }, { deletionTimestamp: new Date() }),
    ];
    await assert.rejects(runOn(cluster, { 'kubernetes.startTimeoutSeconds': 1 }), { exitCode: 3, message: /Not JSON/ });
  });

  for (const keepFailedJobs of [true, false]) {
    it(`${keepFailedJobs ? 'keeps' : 'removes'} a failed Job, and the next controller runs the same tasks anew`, async () => {
      const flags = { 'kubernetes.keepFailedJobs': keepFailedJobs };
      const cluster = Object.assign(newCluster(), { fate: failedJob('MaxFailedIndexesExceeded', '0') });
      await assert.rejects(runOn(cluster, flags), /failed at index 0/);
      cluster.fate = { status: COMPLETE };
      await runOn(cluster, flags);
      assert.deepEqual([...cluster.jobs.keys()], keepFailedJobs ? [cluster.created[0].metadata.name] : []);
    });
  }
});

describe('a refusal by the API server', () => {
  async function createJobWhenTold(message) {
    const server = createServer((_, reply) =>
      reply
        .writeHead(403, { 'content-type': 'application/json' })
        .end(JSON.stringify({ reason: 'Forbidden', message })),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = { server: `http://127.0.0.1:${server.address().port}`, 'insecure-skip-tls-verify': true };
    const config = {
      'current-context': 'c',
      clusters: [{ name: 'c', cluster: address }],
      contexts: [{ name: 'c', context: { cluster: 'c' } }],
    };
    const kubeconfig = join(writeFiles({ config: JSON.stringify(config) }), 'config');
    const cluster = new Cluster({ kubeconfig, namespace: 'etl', apiOutageSeconds: 1 }, log);
    await cluster.createJob(job(), signal).finally(() => server.close().closeAllConnections());
  }

  it('may pass when it is for a quota', () =>
    assert.rejects(createJobWhenTold('exceeded quota: count/jobs.batch=1'), {
      exitCode: 1,
      message: /raise the quota/,
    }));

  it('is final when it is for a missing right', () =>
    assert.rejects(createJobWhenTold('cannot create resource "jobs"'), { exitCode: 2, message: /Check the Role/ }));
});
