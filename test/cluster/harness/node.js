// The parts of a node, started inside its namespaces.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeFiles } from '../../support/files.js';
import { exec, startServer, until } from '../../support/process.js';
import { IMAGES } from './images.js';

const { CLUSTER_STATE: state = '', CLUSTER_IMAGES: archives } = process.env;
const POD_RANGE = '10.202.0.0/16';

const nodeOf = (name, number, cgroup) => ({
  name,
  address: `10.201.0.${number}`,
  podRange: `10.202.${number}.0/24`,
  folder: join(state, name),
  cgroup,
});

/** It shares its namespaces with the control plane and the tests. */
export const FIRST = nodeOf('first', 1, process.env.CLUSTER_CGROUP_FIRST);
export const SECOND = nodeOf('second', 2, process.env.CLUSTER_CGROUP_SECOND);

export const kubeconfig = join(state, 'kubeconfig');

export const kubectl = (...args) =>
  exec('kubectl', ['--kubeconfig', kubeconfig, '--cache-dir', join(state, 'kubectl'), ...args]);

export function startDaemon({ folder }, name, flags, isReady = () => true) {
  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
  return startServer(name, args, { log: join(folder, `${name}.log`), isReady });
}

export async function startNode(node) {
  const at = (name) => join(node.folder, name);
  const socket = at('containerd.sock');
  writeFiles(configurationOf(node, at, socket), node.folder);
  await startDaemon(node, 'containerd', { config: at('containerd.toml') }, () => existsSync(socket));
  for (const name of readdirSync(archives).filter((name) => name.endsWith('.tar')))
    await exec('ctr', ['--address', socket, '--namespace', 'k8s.io', 'images', 'import', join(archives, name)]);
  await startDaemon(node, 'kubelet', {
    kubeconfig,
    config: at('kubelet.json'),
    'root-dir': at('kubelet'),
    'cert-dir': at('kubelet-pki'),
    'node-ip': node.address,
  });
  await startDaemon(node, 'kube-proxy', { config: at('kube-proxy.json') });
}

export async function untilReady({ name, folder }) {
  const isReady = () => kubectl('wait', '--for=condition=Ready', `node/${name}`, '--timeout=5s');
  await until(`node ${name}`, isReady, 240).catch((error) => {
    const logs = readdirSync(folder).filter((file) => file.endsWith('.log'));
    const tails = logs.map((file) => `${file}:\n${readFileSync(join(folder, file), 'utf8').slice(-2000)}`);
    throw new Error([error.message, ...tails].join('\n'));
  });
}

function configurationOf({ podRange, cgroup }, at, socket) {
  const json = JSON.stringify;
  return {
    'containerd.toml': `version = 2
      root = "${at('containerd')}"
      state = "/run/containerd"
      disabled_plugins = ["io.containerd.internal.v1.opt"]
      grpc.address = "${socket}"
      [plugins."io.containerd.grpc.v1.cri"]
      sandbox_image = "${IMAGES.pause}"
      restrict_oom_score_adj = true
      disable_apparmor = true
      cni = { bin_dir = "/usr/lib/cni", conf_dir = "${at('cni')}" }`,
    'cni/pods.conflist': json({
      cniVersion: '0.4.0',
      name: 'pods',
      plugins: [{ type: 'ptp', ipam: { type: 'host-local', subnet: podRange, routes: [{ dst: '0.0.0.0/0' }] } }],
    }),
    'kubelet.json': json({
      apiVersion: 'kubelet.config.k8s.io/v1beta1',
      kind: 'KubeletConfiguration',
      containerRuntimeEndpoint: `unix://${socket}`,
      cgroupDriver: 'cgroupfs',
      cgroupRoot: cgroup,
      nodeLeaseDurationSeconds: 12,
      failSwapOn: false,
      oomScoreAdj: 0,
      clusterDNS: [FIRST.address],
      clusterDomain: 'cluster.local',
      resolvConf: '',
      volumePluginDir: at('volume-plugins'),
      authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
      authorization: { mode: 'AlwaysAllow' },
      evictionHard: { 'memory.available': '100Mi' },
      imageGCHighThresholdPercent: 100,
    }),
    'kube-proxy.json': json({
      apiVersion: 'kubeproxy.config.k8s.io/v1alpha1',
      kind: 'KubeProxyConfiguration',
      clientConnection: { kubeconfig },
      mode: 'iptables',
      clusterCIDR: POD_RANGE,
      oomScoreAdj: 0,
      conntrack: { maxPerCore: 0, tcpEstablishedTimeout: '0s', tcpCloseWaitTimeout: '0s' },
    }),
  };
}
