// A cluster of real parts with its first node, started inside the namespaces that run.js has made.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { selfSigned } from '../../support/certificate.js';
import { startServer } from '../../support/process.js';
import { IMAGES } from './images.js';
import { ip, isolate } from './isolate.js';
import { FIRST, kubeconfig, kubectl, startDaemon, startNode, untilReady } from './node.js';

const SERVICE_RANGE = '10.203.0.0/24';
const API_SERVICE = '10.203.0.1';
const TOKEN = 'test-admin-token';

const at = (name) => join(FIRST.folder, name);
const { certFile: cert, keyFile: key } = await selfSigned(FIRST.address, API_SERVICE);

export async function mochaGlobalSetup() {
  await isolate(FIRST);
  await ip(
    'link add node0 type bridge',
    'link set node0 address 02:00:00:00:00:01',
    `address add ${FIRST.address}/24 dev node0`,
    'link set node0 up',
    'route add default dev node0',
  );
  writeCredentials();
  await startDaemon(FIRST, 'etcd', { 'data-dir': at('etcd'), 'unsafe-no-fsync': true });
  let apiServer = await startApiServer();
  globalThis.interruptApiServer = async (during) => {
    await apiServer.stop();
    await during();
    apiServer = await startApiServer();
  };
  const client = { kubeconfig, 'leader-elect': false, 'secure-port': 0 };
  await startDaemon(FIRST, 'kube-controller-manager', {
    ...client,
    'root-ca-file': cert,
    'service-account-private-key-file': key,
    'node-monitor-grace-period': '30s',
  });
  await startDaemon(FIRST, 'kube-scheduler', client);
  await startNode(FIRST);
  await startDns();
  await untilReady(FIRST);
  Object.assign(process.env, {
    CLUSTER_KUBECONFIG: kubeconfig,
    CLUSTER_HOST_ADDRESS: FIRST.address,
    CLUSTER_IMAGE: IMAGES.product,
    CLUSTER_S3_IMAGE: IMAGES.s3,
  });
}

function writeCredentials() {
  writeFileSync(at('tokens.csv'), `${TOKEN},admin,admin,system:masters\n`);
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'test',
    clusters: [{ name: 'test', cluster: { server: `https://${FIRST.address}:6443`, 'certificate-authority': cert } }],
    users: [{ name: 'admin', user: { token: TOKEN } }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin' } }],
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
}

function startApiServer() {
  const flags = {
    'etcd-servers': 'http://127.0.0.1:2379',
    'advertise-address': FIRST.address,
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
  return startDaemon(FIRST, 'kube-apiserver', flags, () => kubectl('get', '--raw', '/readyz'));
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
