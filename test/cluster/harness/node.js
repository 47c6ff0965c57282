// A one-node cluster of real parts, started inside the namespaces that run.js has made.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { selfSigned } from '../../support/certificate.js';
import { writeFiles } from '../../support/files.js';
import { exec, startServer, until } from '../../support/process.js';
import { IMAGES } from './images.js';

const ADDRESS = '10.201.0.1';
const POD_RANGE = '10.202.0.0/24';
const SERVICE_RANGE = '10.203.0.0/24';
const API_SERVICE = '10.203.0.1';
const TOKEN = 'test-admin-token';
/** The kubelet would set these for the whole machine. It is shown files that already hold what it wants. */
const KERNEL_SETTINGS = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

const { CLUSTER_STATE: state, CLUSTER_IMAGES: archives, CLUSTER_CGROUP: cgroup } = process.env;
const at = (name) => join(state, name);
const [kubeconfig, socket] = ['kubeconfig', 'containerd.sock'].map(at);
const { certFile: cert, keyFile: key } = await selfSigned(ADDRESS, API_SERVICE);
const kubectl = (...args) => exec('kubectl', ['--kubeconfig', kubeconfig, '--cache-dir', at('kubectl'), ...args]);
const flagsOf = (flags) => Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
const daemon = (name, flags, isReady = () => true) =>
  startServer(name, flagsOf(flags), { log: at(`${name}.log`), isReady });

export async function mochaGlobalSetup() {
  if (process.ppid !== 1) throw new Error('This changes mounts and addresses, so only run.js may start it.');
  await isolate();
  writeConfiguration();
  await daemon('etcd', { 'data-dir': at('etcd'), 'unsafe-no-fsync': true });
  let apiServer = await startApiServer();
  globalThis.interruptApiServer = async (during) => {
    await apiServer.stop();
    await during();
    apiServer = await startApiServer();
  };
  const client = { kubeconfig, 'leader-elect': false, 'secure-port': 0 };
  await daemon('kube-controller-manager', { ...client, 'root-ca-file': cert, 'service-account-private-key-file': key });
  await daemon('kube-scheduler', client);
  await daemon('containerd', { config: at('containerd.toml') }, () => existsSync(socket));
  for (const name of readdirSync(archives))
    await exec('ctr', ['--address', socket, '--namespace', 'k8s.io', 'images', 'import', join(archives, name)]);
  await daemon('kubelet', {
    kubeconfig,
    config: at('kubelet.json'),
    'root-dir': at('kubelet'),
    'cert-dir': at('kubelet-pki'),
    'node-ip': ADDRESS,
  });
  await daemon('kube-proxy', { config: at('kube-proxy.json') });
  await startDns();
  await until('the node', () => kubectl('wait', '--for=condition=Ready', 'node/node', '--timeout=5s'), 180).catch(
    (error) => {
      throw new Error(`${error.message}\n${readFileSync(at('kubelet.log'), 'utf8').slice(-4000)}`);
    },
  );
  Object.assign(process.env, {
    CLUSTER_KUBECONFIG: kubeconfig,
    CLUSTER_HOST_ADDRESS: ADDRESS,
    CLUSTER_IMAGE: IMAGES.product,
    CLUSTER_S3_IMAGE: IMAGES.s3,
  });
}

async function isolate() {
  for (const command of [
    'link set lo up',
    'link add node0 type bridge',
    `address add ${ADDRESS}/24 dev node0`,
    'link set node0 up',
    'route add default dev node0',
  ]) {
    await exec('ip', command.split(' '));
  }
  await exec('hostname', ['node']);
  await exec('mount', ['--make-rshared', '/']);
  // The machine's name servers cannot be reached from here, and the broker would wait on them to look up its own address.
  writeFiles(
    { 'etc/hosts': `127.0.0.1 localhost\n${ADDRESS} node\n`, 'etc/resolv.conf': 'nameserver 127.0.0.1\n' },
    state,
  );
  for (const name of ['etc/hosts', 'etc/resolv.conf']) await exec('mount', ['--bind', at(name), `/${name}`]);
  // These paths are built into containerd, the kubelet and CNI.
  for (const path of ['/run', '/var/log', '/var/lib']) await exec('mount', ['-t', 'tmpfs', 'tmpfs', path]);
  for (const [name, value] of Object.entries(KERNEL_SETTINGS)) {
    writeFiles({ [`sysctl/${name}`]: `${value}\n` }, state);
    if (existsSync(`/proc/sys/${name}`)) await exec('mount', ['--bind', at(`sysctl/${name}`), `/proc/sys/${name}`]);
  }
}

function writeConfiguration() {
  const json = JSON.stringify;
  const files = {
    'tokens.csv': `${TOKEN},admin,admin,system:masters\n`,
    kubeconfig: json({
      apiVersion: 'v1',
      kind: 'Config',
      'current-context': 'test',
      clusters: [{ name: 'test', cluster: { server: `https://${ADDRESS}:6443`, 'certificate-authority': cert } }],
      users: [{ name: 'admin', user: { token: TOKEN } }],
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin' } }],
    }),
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
      plugins: [{ type: 'ptp', ipam: { type: 'host-local', subnet: POD_RANGE, routes: [{ dst: '0.0.0.0/0' }] } }],
    }),
    'kubelet.json': json({
      apiVersion: 'kubelet.config.k8s.io/v1beta1',
      kind: 'KubeletConfiguration',
      containerRuntimeEndpoint: `unix://${socket}`,
      cgroupDriver: 'cgroupfs',
      cgroupRoot: cgroup,
      failSwapOn: false,
      oomScoreAdj: 0,
      clusterDNS: [ADDRESS],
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
  writeFiles(files, state);
}

function startApiServer() {
  const flags = {
    'etcd-servers': 'http://127.0.0.1:2379',
    'advertise-address': ADDRESS,
    'service-cluster-ip-range': SERVICE_RANGE,
    'tls-cert-file': cert,
    'tls-private-key-file': key,
    'token-auth-file': at('tokens.csv'),
    'authorization-mode': 'RBAC',
    'service-account-issuer': 'test',
    'service-account-key-file': key,
    'service-account-signing-key-file': key,
    'kubelet-preferred-address-types': 'InternalIP',
    'enable-admission-plugins': 'OwnerReferencesPermissionEnforcement',
  };
  return daemon('kube-apiserver', flags, () => kubectl('get', '--raw', '/readyz'));
}

/** dnsmasq stands in for CoreDNS, with a hosts file that follows the cluster's Services. */
async function startDns() {
  mkdirSync(at('hosts'));
  const flags = [
    '--no-daemon',
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--local=/#/',
    `--hostsdir=${at('hosts')}`,
  ];
  await startServer('dnsmasq', flags, { log: at('dnsmasq.log'), isReady: () => true });
  const line =
    '{range .items[*]}{.spec.clusterIP} {.metadata.name}.{.metadata.namespace}.svc.cluster.local{"\\n"}{end}';
  let known = '';
  const follow = async () => {
    const hosts = await kubectl('get', 'services', '--all-namespaces', '--output', `jsonpath=${line}`).catch(
      () => known,
    );
    if (hosts !== known) writeFileSync(at('hosts/services'), (known = hosts));
    setTimeout(follow, 3000).unref();
  };
  await follow();
}
