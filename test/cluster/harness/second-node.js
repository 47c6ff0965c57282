import { mkdirSync } from 'node:fs';
import { readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startServer, until } from '../../support/process.js';
import { inNamespaces, ip } from './isolate.js';
import { kubectl, SECOND, untilReady } from './node.js';

const MAIN = fileURLToPath(new URL('second-node-main.js', import.meta.url));

/** Starts a node in namespaces of its own, with a cable to the first one's bridge. */
export async function startSecondNode() {
  mkdirSync(SECOND.folder);
  const log = join(SECOND.folder, 'main.log');
  const machine = await startServer('unshare', inNamespaces([process.execPath, MAIN]), { log, isReady: () => true });
  const networkOf = (pid) => readlink(`/proc/${pid}/ns/net`);
  await until('its network', async () => (await networkOf(machine.pid)) !== (await networkOf('self')));
  await ip(
    `link add cable type veth peer name node0 netns ${machine.pid}`,
    'link set cable master node0 up',
    `route add ${SECOND.podRange} via ${SECOND.address}`,
  );
  await untilReady(SECOND);
  return {
    /** Every process on it ends at once, and Kubernetes is not told. */
    kill: () => machine.stop(),
    async remove() {
      await machine.stop();
      await kubectl('delete', 'node', SECOND.name);
    },
  };
}
