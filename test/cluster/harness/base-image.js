import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { exec } from '../../support/process.js';
import { cached } from '../../support/tools.js';

const NODE = '24.9.0';
const NPM = '11.6.0';

/** A root file system that stands in for node:24-bookworm-slim, so that no container registry is needed. */
export async function standInBase() {
  const folder = await cached('base-image', ['test/cluster/harness/base-image.js'], async (folder) => {
    const root = join(folder, 'root');
    await exec('unshare', ['--mount', 'debootstrap', '--variant=minbase', 'bookworm', root, ...debianMirror()]);
    for (const unused of ['var/cache/apt', 'var/lib/apt/lists', 'usr/share/doc', 'usr/share/locale', 'usr/share/man']) {
      rmSync(join(root, unused), { recursive: true, force: true });
    }
    const node = `node-linux-${process.arch}`;
    await exec('npm', [
      'install',
      '--prefix',
      folder,
      '--ignore-scripts',
      '--no-bin-links',
      `${node}@${NODE}`,
      `npm@${NPM}`,
    ]);
    cpSync(join(folder, 'node_modules', node, 'bin/node'), join(root, 'usr/local/bin/node'));
    cpSync(join(folder, 'node_modules/npm'), join(root, 'usr/local/lib/node_modules/npm'), { recursive: true });
    symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
  });
  return join(folder, 'root');
}

/** The one that this machine uses, if it names one. */
function debianMirror() {
  const lists = [
    '/etc/apt/sources.list',
    ...readdirSync('/etc/apt/sources.list.d').map((name) => `/etc/apt/sources.list.d/${name}`),
  ];
  const text = lists.filter(existsSync).map((path) => readFileSync(path, 'utf8'));
  return /^[^#\n]*?(https?:\/\/\S+\/debian)\/?(\s|$)/m.exec(text.join('\n'))?.slice(1, 2) ?? [];
}
