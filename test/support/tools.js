// Installs the outside tools that the service suites, the cluster suite and the benchmarks need, once for each machine.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { exec, ROOT, start } from './process.js';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'sparkify-etl');

/** A folder that `build` has filled, made again when one of the `recipes` files changes. */
export async function cached(name, recipes, build) {
  const digest = createHash('sha256').update(recipes.map((path) => readFileSync(join(ROOT, path))).join());
  const folder = join(CACHE, `${name}-${digest.digest('hex').slice(0, 12)}`);
  if (!existsSync(join(folder, '.done'))) {
    console.error(`Installing ${name} into ${folder}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await build(folder);
    writeFileSync(join(folder, '.done'), '');
  }
  return folder;
}

export async function pythonTool(name) {
  const requirements = 'test/support/requirements.txt';
  const folder = await cached('python', [requirements], async (folder) => {
    await exec('python3', ['-m', 'venv', folder]);
    await exec(join(folder, 'bin/pip'), ['install', '--quiet', '--requirement', join(ROOT, requirements)]);
  });
  return join(folder, 'bin', name);
}

export async function kafkaClasspath() {
  const pom = 'test/support/kafka/pom.xml';
  const folder = await cached('kafka', [pom], (folder) =>
    exec('mvn', [
      '--quiet',
      '--batch-mode',
      '--file',
      join(ROOT, pom),
      'dependency:copy-dependencies',
      `-DoutputDirectory=${folder}`,
    ]),
  );
  return join(folder, '*');
}

/** The folder with the programs of one of the Go modules in test/cluster/tools. */
export function goTools(module) {
  const source = `test/cluster/tools/${module}`;
  return cached(module, [`${source}/go.mod`], async (folder) => {
    const [, version, minor] =
      /k8s\.io\/kubernetes (v1\.(\d+)\.\d+)/.exec(readFileSync(join(ROOT, source, 'go.mod'), 'utf8')) ?? [];
    const stamps = Object.entries(version ? { gitVersion: version, gitMajor: 1, gitMinor: minor } : {});
    const flags = ['-s -w', ...stamps.map(([name, value]) => `-X k8s.io/component-base/version.${name}=${value}`)];
    await exec('go', ['build', '-trimpath', '-ldflags', flags.join(' '), '-o', `${folder}/`, 'tool'], {
      cwd: join(ROOT, source),
      env: { CGO_ENABLED: '0' },
    });
    if (existsSync(join(folder, 'server'))) renameSync(join(folder, 'server'), join(folder, 'etcd'));
  });
}

/** Takes `{ program: package }`, and installs the Debian packages whose programs are missing. */
export async function debianTools(packages) {
  const missing = [];
  for (const [program, name] of Object.entries(packages)) {
    if ((await start('sh', ['-c', 'command -v "$1"', 'sh', program])).code !== 0) missing.push(name);
  }
  if (missing.length === 0) return;
  if (process.getuid() !== 0) throw new Error(`Install these packages first: ${missing.join(' ')}`);
  await exec('apt-get', ['update', '--quiet']);
  await exec('apt-get', ['install', '--yes', '--no-install-recommends', ...missing], {
    env: { DEBIAN_FRONTEND: 'noninteractive' },
  });
}
