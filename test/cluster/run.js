// npm run test:cluster [-- mocha arguments]. See docs/deploying.md for running the cases on a cluster of your own.
import '../support/environment.js';
import { join } from 'node:path';
import { ROOT, start } from '../support/process.js';
import { debianTools, goTools, kafkaClasspath, pythonTool } from '../support/tools.js';
import { SHARED, tempFolder } from '../support/files.js';
import { withRealData } from '../support/real-data.js';
import { withCgroup } from './harness/cgroup.js';
import { buildImages } from './harness/images.js';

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
await Promise.all([pythonTool('weed'), kafkaClasspath()]);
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
withRealData(() => (reference = import(join(SHARED, 'oracle/reference.mjs')).then(({ connect }) => connect())));
await reference;
const tools = [await goTools('kubernetes'), await goTools('helm')];
const images = await buildImages();

// Every process, mount and address of the cluster lies in these namespaces, and ends with their first process.
// That is a shell, because the first process has to reap orphans.
const unshare = [
  '--net',
  '--mount',
  '--uts',
  '--pid',
  '--fork',
  '--mount-proc',
  '--kill-child',
  'bash',
  '-c',
  '"$@"; exit $?',
  'init',
];
process.exitCode = await withCgroup((cgroup) =>
  run('unshare', [...unshare, process.execPath, ...mocha, '--require', 'test/cluster/harness/node.js'], {
    PATH: [...tools, process.env.PATH].join(':'),
    CLUSTER_STATE: tempFolder(),
    CLUSTER_IMAGES: images,
    CLUSTER_CGROUP: cgroup,
  }),
);
