import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../../support/process.js';

/** Gives a node's kubelet a control group of its own in every hierarchy, and removes it afterwards. */
export async function withCgroup(node, use) {
  const name = `sparkify-test-${process.pid}-${node}`;
  const mounts = readFileSync('/proc/mounts', 'utf8')
    .split('\n')
    .map((line) => line.split(' '));
  const roots = mounts.filter(([, , type]) => type === 'cgroup' || type === 'cgroup2').map(([, path]) => path);
  for (const root of roots) {
    mkdirSync(join(root, name));
    for (const file of ['cpuset.cpus', 'cpuset.mems'].filter((file) => existsSync(join(root, file)))) {
      writeFileSync(join(root, name, file), readFileSync(join(root, file)));
    }
  }
  try {
    return await use(`/${name}`);
  } finally {
    for (const root of roots) await until(`${root}/${name} to empty`, () => removeTree(join(root, name)));
  }
}

function removeTree(folder) {
  for (const entry of readdirSync(folder, { withFileTypes: true }))
    if (entry.isDirectory()) removeTree(join(folder, entry.name));
  rmdirSync(folder);
  return true;
}
