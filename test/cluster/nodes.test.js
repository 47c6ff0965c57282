import assert from 'node:assert/strict';
import { until } from '../support/process.js';
import { assertLakeIsRight, install, isRunning, isSpill, proxy, setScene, space, succeed } from './harness/scene.js';
import { startSecondNode } from './harness/second-node.js';

const HOST = 'kubernetes.io/hostname';
const ONE_MAPPER_A_NODE = {
  podAntiAffinity: {
    requiredDuringSchedulingIgnoredDuringExecution: [
      { topologyKey: HOST, labelSelector: { matchLabels: { 'sparkify-etl/stage': 'map' } } },
    ],
  },
};

// Only a cluster that this suite started may have a node added and killed.
if (process.env.CLUSTER_STATE) {
  describe('on two nodes @long', () => {
    let second;
    setScene();
    before(async () => (second = await startSecondNode()));
    after(() => second?.remove());

    /** Starts a run, and holds it while a mapper is in mid-task on each node. */
    async function startOnBoth(values) {
      await install({ ...values, worker: { maxTasks: 2, affinity: ONE_MAPPER_A_NODE, ...values.worker } });
      const gate = proxy.hold(isSpill);
      await space.startRun('manual');
      const senders = () => new Set(gate.held.map(({ response }) => response.socket?.remoteAddress));
      await until('a mapper on each node', () => senders().size === 2, 180);
      const mappers = (await space.workers('map')).filter(isRunning);
      assert.deepEqual(mappers.map(({ spec }) => spec.nodeName).sort(), ['first', 'second']);
      return gate;
    }

    it('makes the right lake with workers on both, and the controller where its own values put it', async () => {
      const gate = await startOnBoth({ controller: { nodeSelector: { [HOST]: 'second' } } });
      gate.release();
      await succeed('manual');
      assert.equal((await space.pods('app.kubernetes.io/component=controller'))[0].spec.nodeName, 'second');
      await assertLakeIsRight();
    });

    it('names a node that dies in mid-run, and does only the rest on the other', async () => {
      const controller = { nodeSelector: { [HOST]: 'first' } };
      const gate = await startOnBoth({ controller, worker: { startTimeoutSeconds: 15 } });
      await second.kill();
      gate.release();
      const { log, report } = await succeed('manual');
      assert.match(log, /out of touch, on node second/);
      assert.match(log, /index \d, has waited 15 s for node second, which does not answer/);
      assert.ok(proxy.requests.filter(isSpill).length < 1.25 * report.tasks.slices, "the living node's work is kept");
      await assertLakeIsRight();
    });
  });
}
