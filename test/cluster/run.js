// npm run test:cluster [-- mocha arguments]. See docs/testing.md for running the cases on a cluster of your own.
import '../support/environment.js';
import { dirname, join } from 'node:path';
import { ROOT, start } from '../support/process.js';
import { CLUSTER_PROGRAMS, condaTool, debianTools, kafkaClasspath } from '../support/tools.js';
import { SHARED, tempFolder } from '../support/files.js';
import { HAS_REAL_DATA } from '../support/real-data.js';
import { withCgroup } from './harness/cgroup.js';
import { buildImages } from './harness/images.js';
import { inNamespaces } from './harness/isolate.js';

const mocha = [
  join(ROOT, 'node_modules/mocha/bin/mocha.js'),
  'test/cluster',
  '--timeout',
  '900000',
  '--exit',
  ...process.argv.slice(2),
];
const run = async (command, args, env) =>
  (await start(command, args, { cwd: ROOT, stdio: 'inherit', env })).code === 0 ? 0 : 1;

// Whatever needs the network is fetched here, as the cluster's namespace has none.
await Promise.all([condaTool('weed'), kafkaClasspath()]);
if (process.env.CLUSTER_KUBECONFIG) process.exit(await run(process.execPath, mocha));

if (process.getuid() !== 0)
  throw new Error('Starting a cluster needs root. Or name one of your own in CLUSTER_KUBECONFIG.');
await debianTools({
  containerd: 'containerd',
  runc: 'runc',
  buildah: 'buildah',
  debootstrap: 'debootstrap',
  dnsmasq: 'dnsmasq-base',
  ip: 'iproute2',
  iptables: 'iptables',
  '/usr/lib/cni/ptp': 'containernetworking-plugins',
});
let reference;
if (HAS_REAL_DATA) reference = import(join(SHARED, 'oracle/reference.mjs')).then(({ connect }) => connect());
await reference;
const tools = [];
for (const program of [...CLUSTER_PROGRAMS, 'etcd', 'helm']) tools.push(dirname(await condaTool(program)));
process.env.PATH = [...new Set(tools), process.env.PATH].join(':');
const images = await buildImages();

const suite = [process.execPath, ...mocha, '--require', 'test/cluster/harness/control-plane.js'];
process.exitCode = await withCgroup('first', (first) =>
  withCgroup('second', (second) =>
    run('unshare', inNamespaces(suite), {
      CLUSTER_STATE: tempFolder(),
      CLUSTER_IMAGES: images,
      CLUSTER_CGROUP_FIRST: first,
      CLUSTER_CGROUP_SECOND: second,
    }),
  ),
);
