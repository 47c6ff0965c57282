import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/process.js';
import { cluster } from './harness/release.js';
import { assertLakeIsRight, fail, install, noWorkers, setScene, space, succeed } from './harness/scene.js';
import { startWebhook } from './harness/webhook.js';

const QUEUE_LABEL = 'kueue.x-k8s.io/queue-name';
const NEVER_ENDS = ['sh', '-c', 'trap "exit 0" TERM; sleep infinity & wait'];

const quitsAt = (port, path) => [
  'node',
  '--eval',
  `http.createServer(({ method, url }, reply) => reply.end(() => method + url === 'POST${path}' && process.exit())).listen(${port})`,
];

/** Puts a container first, as Linkerd does. */
function inject(pod, name, command) {
  const { securityContext } = pod.spec.containers[0];
  return { op: 'add', path: '/spec/containers/0', value: { name, image: cluster.image(), command, securityContext } };
}

function injectNative(pod, name, command) {
  const container = { ...inject(pod, name, command).value, restartPolicy: 'Always' };
  return { op: 'add', path: '/spec/initContainers', value: [container] };
}

describe('on a cluster that changes what it admits @long', () => {
  let webhook;
  setScene();
  afterEach(() => webhook?.stop());

  it("ends every pod beside a native sidecar and two that quit as Istio's and Linkerd's do", async () => {
    webhook = await startWebhook(space, 'pods', (pod) => [
      inject(pod, 'istio-proxy', quitsAt(15020, '/quitquitquit')),
      inject(pod, 'linkerd-proxy', quitsAt(4191, '/shutdown')),
      injectNative(pod, 'agent', NEVER_ENDS),
    ]);
    const kafka = { enabled: true, suspend: true, brokers: 'not a broker', raw: 's3://raw', clean: 's3://clean' };
    await install({ kafka, worker: { maxTasks: 1 } });
    await space.startRun('manual');
    await space.startRun('drain', 'sparkify-etl-drain');
    assert.match((await fail('drain')).log, /--brokers must be host:port/);
    await succeed('manual');
    const [{ spec }] = await space.pods('app.kubernetes.io/component=controller');
    assert.deepEqual(
      spec.containers.map(({ name }) => name),
      ['linkerd-proxy', 'istio-proxy', 'controller'],
    );
    await assertLakeIsRight();
  });

  it('names a sidecar that outlives its worker', async () => {
    const isChosen = (pod) => pod.metadata.annotations?.agent === 'inject';
    webhook = await startWebhook(space, 'pods', (pod) => (isChosen(pod) ? [inject(pod, 'agent', NEVER_ENDS)] : []));
    await install({ worker: { maxTasks: 1, startTimeoutSeconds: 15, podAnnotations: { agent: 'inject' } } });
    await space.startRun('manual');
    const { error } = (await fail('manual')).report;
    assert.match(error.message, /index 0 .* is done, but agent keeps its pod running\. Make that a native sidecar/);
    assert.equal(error.exitCode, 2);
    await noWorkers();
  });

  describe('with a queue that suspends the mappers', () => {
    const worker = { maxTasks: 1, podLabels: { [QUEUE_LABEL]: 'batch' } };
    beforeEach(async () => {
      webhook = await startWebhook(space, 'jobs', ({ metadata: { labels } }) => {
        const isQueued = labels[QUEUE_LABEL] === 'batch' && labels['sparkify-etl/stage'] === 'map';
        return isQueued ? [{ op: 'add', path: '/spec/suspend', value: true }] : [];
      });
    });

    it('waits past the start timeout, and goes on when the Job is admitted', async () => {
      await install({ backoffLimit: 0, worker: { ...worker, startTimeoutSeconds: 15 } });
      await space.startRun('manual');
      const isWaiting = async () => /Job (\S+) is suspended or queued/.exec(await space.logOf('manual'));
      const [, job] = await until('the wait', isWaiting, 180);
      await sleep(20_000);
      await space.kubectl(['patch', 'job', job, '--patch', '{"spec":{"suspend":false}}']);
      assert.equal((await succeed('manual')).log.match(/is suspended or queued/g).length, 1);
      await assertLakeIsRight();
    });

    it("names the queue just before the run's deadline, in a log that is still there", async () => {
      await install({ backoffLimit: 0, activeDeadlineSeconds: 60, worker });
      await space.startRun('manual');
      assert.match((await fail('manual')).report.error.message, /passed its deadline .* is still suspended/);
      assert.deepEqual(
        (await space.get('jobs')).items.map(({ metadata }) => metadata.name),
        ['manual'],
      );
    });
  });
});
