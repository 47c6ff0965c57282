// Installs the outside tools that the service suites, the cluster suite and the benchmarks need, once for each machine.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { exec, ROOT, start, until } from './process.js';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'sparkify-etl');

const KUBERNETES = ['server', 'node', 'client'].map((part) => `kubernetes-${part}=1.34.3`);
export const CLUSTER_PROGRAMS = [
  'kube-apiserver',
  'kube-controller-manager',
  'kube-scheduler',
  'kubelet',
  'kube-proxy',
  'kubectl',
];
const CONDA_PACKAGES = {
  ...Object.fromEntries(CLUSTER_PROGRAMS.map((program) => [program, KUBERNETES])),
  etcd: ['etcd'],
  helm: ['kubernetes-helm=4.2.0'],
  weed: ['seaweedfs=4.18'],
};

/** Suites run side by side, and take turns to install. An abstract socket is a lock that dies with its process. */
async function alone(name, work) {
  if (process.platform !== 'linux') return work();
  const address = `\0sparkify-etl-${createHash('md5').update(name).digest('hex')}`;
  const take = async () => {
    const server = createServer().listen(address);
    await once(server, 'listening');
    return server;
  };
  const lock = await until(`another suite to install ${name}`, take, 1800);
  try {
    return await work();
  } finally {
    lock.close();
  }
}

const apt = (args, options) => alone('apt', () => exec('apt-get', args, options));

/** A folder that `build` has filled, made again when one of the `recipes` files changes. */
export async function cached(name, recipes, build) {
  const digest = createHash('sha256').update(recipes.map((path) => readFileSync(join(ROOT, path))).join());
  const folder = join(CACHE, `${name}-${digest.digest('hex').slice(0, 12)}`);
  await alone(folder, async () => {
    if (existsSync(join(folder, '.done'))) return;
    console.error(`Installing ${name} into ${folder}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await build(folder);
    writeFileSync(join(folder, '.done'), '');
  });
  return folder;
}

/** @param requirements Programs that need other versions than the usual ones have a file of their own. */
export async function pythonTool(name, requirements = 'test/support/requirements.txt') {
  const folder = await cached('python', [requirements], async (folder) => {
    await exec('python3', ['-m', 'venv', folder]);
    await exec(join(folder, 'bin/pip'), ['install', '--quiet', '--requirement', join(ROOT, requirements)]);
  });
  return join(folder, 'bin', name);
}

/** A folder with the files that `test/support/NAME/pom.xml` depends on. */
export function mavenFolder(name, flags = []) {
  const pom = `test/support/${name}/pom.xml`;
  const goal = ['dependency:copy-dependencies', ...flags];
  return cached(name, [pom], (folder) =>
    exec('mvn', ['--quiet', '--batch-mode', '--file', join(ROOT, pom), ...goal, `-DoutputDirectory=${folder}`]),
  );
}

export async function mavenJars(name, flags) {
  const folder = await mavenFolder(name, flags);
  return readdirSync(folder)
    .filter((file) => file.endsWith('.jar'))
    .map((file) => join(folder, file));
}

export const kafkaClasspath = async () => join(await mavenFolder('kafka'), '*');

/** The path of a program that is on the path already. */
async function onPath(program) {
  return (await start('sh', ['-c', 'command -v "$1"', 'sh', program])).stdout.trim() || undefined;
}

/** The path of a program: the one on the path, or else the one in these conda-forge packages. */
export async function condaTool(program, packages = CONDA_PACKAGES[program]) {
  return (await onPath(program)) ?? join(await condaFolder(packages), 'bin', program);
}

export function condaFolder(packages) {
  return cached(packages.join('+').replaceAll('=', '-'), [], async (folder) => {
    if (!(await onPath('micromamba'))) {
      throw new Error(`This needs ${packages.join(' and ')} from conda-forge. Put micromamba on the path first.`);
    }
    rmSync(folder, { recursive: true });
    const channel = ['--override-channels', '--channel', 'conda-forge'];
    const create = ['create', '--yes', '--quiet', '--prefix', folder, ...channel, ...packages];
    await alone('micromamba', () => exec('micromamba', create));
  });
}

/** Takes `{ program: package }`, and installs the Debian packages whose programs are missing. */
export async function debianTools(packages) {
  const missing = [];
  for (const [program, name] of Object.entries(packages)) {
    if (!(await onPath(program))) missing.push(name);
  }
  if (missing.length === 0) return;
  if (process.getuid() !== 0) throw new Error(`Install these packages first: ${missing.join(' ')}`);
  await apt(['update', '--quiet']);
  await apt(['install', '--yes', '--no-install-recommends', ...missing], {
    env: { DEBIAN_FRONTEND: 'noninteractive' },
  });
}

/** The path of a program from a Debian package. It is only unpacked, as installing it would also start its server. */
export async function debianProgram(program, name) {
  const folder = await cached(`debian-${name}`, [], async (folder) => {
    if (process.getuid() === 0) await apt(['update', '--quiet']);
    await apt(['download', name], { cwd: folder });
    await exec('dpkg-deb', ['--extract', join(folder, readdirSync(folder)[0]), folder]);
  });
  return join(folder, 'usr/bin', program);
}
