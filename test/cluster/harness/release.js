import { join } from 'node:path';
import { tempFolder, writeFiles } from '../../support/files.js';
import { exec, ROOT, until } from '../../support/process.js';

const RELEASE = 'sparkify-etl';
const home = tempFolder();

function setting(name) {
  if (!process.env[name]) throw new Error(`${name} is not set. Start this suite with npm run test:cluster.`);
  return process.env[name];
}

export const cluster = {
  kubeconfig: () => setting('CLUSTER_KUBECONFIG'),
  /** Where pods reach this machine. */
  hostAddress: () => setting('CLUSTER_HOST_ADDRESS'),
  image: () => setting('CLUSTER_IMAGE'),
};

/** A new namespace that enforces the restricted Pod Security level, with the S3 keys in the Secret `keys`. */
export async function newNamespace() {
  const name = `sparkify-test-${Math.random().toString(36).slice(2, 8)}`;
  const tool = (command) => (args, options) =>
    exec(command, ['--kubeconfig', cluster.kubeconfig(), '--namespace', name, ...args], {
      env: { HOME: home },
      ...options,
    });
  const [kubectl, helm] = [tool('kubectl'), tool('helm')];
  const get = async (kinds, ...args) => JSON.parse(await kubectl(['get', kinds, ...args, '--output', 'json']));
  const apply = (manifest) => kubectl(['apply', '--filename', '-'], { input: JSON.stringify(manifest) });
  await apply({
    apiVersion: 'v1',
    kind: 'Namespace',
    metadata: { name, labels: { 'pod-security.kubernetes.io/enforce': 'restricted' } },
  });
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = process.env;
  await apply({
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: 'keys' },
    stringData: { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY },
  });
  await until('the default service account', () => get('serviceaccount', 'default'));

  const [, repository, tag] = /^(.+):([^:]+)$/.exec(cluster.image());
  // Requests are small so that several pods fit on a node of two cores. Limits are the chart's own.
  const small = { resources: { requests: { cpu: '50m' } } };
  const defaults = {
    image: { repository, tag },
    suspend: true,
    controller: small,
    worker: { ...small, maxTasks: 3 },
    kafka: small,
  };
  const valueFlags = (layers) =>
    layers.flatMap((values) => [
      '--values',
      join(writeFiles({ 'values.json': JSON.stringify(values) }), 'values.json'),
    ]);
  const pods = async (selector) => (await get('pods', '--selector', selector)).items;
  return {
    name,
    kubectl,
    helm,
    get,
    apply,
    pods,
    install: (...layers) => helm(['install', RELEASE, join(ROOT, 'helm'), ...valueFlags([defaults, ...layers])]),
    upgrade: (values) => helm(['upgrade', RELEASE, join(ROOT, 'helm'), '--reuse-values', ...valueFlags([values])]),
    startRun: (job, cronJob = RELEASE) => kubectl(['create', 'job', `--from=cronjob/${cronJob}`, job]),
    workers: (stage) => pods(stage ? `sparkify-etl/stage=${stage}` : 'sparkify-etl/stage'),
    logOf: (job) =>
      kubectl(['logs', '--selector', `batch.kubernetes.io/job-name=${job}`, '--all-containers', '--tail=-1']),

    /** Waits for a Job's end. Gives `outcome`, the `log` of its pods, and the last `report` in that. */
    async finish(job) {
      const isFinal = ({ type, status }) => status === 'True' && ['Complete', 'Failed'].includes(type);
      const { type } = await until(
        `Job ${job}`,
        async () => (await get('job', job)).status.conditions?.find(isFinal),
        800,
      );
      const log = await this.logOf(job);
      const reports = log
        .split('\n')
        .filter((line) => line.startsWith('{"format"'))
        .map((line) => JSON.parse(line));
      return { outcome: type, log, report: reports.sort((a, b) => a.startedAt.localeCompare(b.startedAt)).at(-1) };
    },
    remove: () => kubectl(['delete', 'namespace', name, '--wait=false']),
  };
}
