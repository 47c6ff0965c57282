import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { exec } from '../../support/process.js';
import { cached, condaFolder } from '../../support/tools.js';

const NODE = 'nodejs=24.16.0';

/** A root file system that stands in for node:24-bookworm-slim, so that no container registry is needed. */
export async function standInBase() {
  const folder = await cached('base-image', ['test/cluster/harness/base-image.js'], async (folder) => {
    const root = join(folder, 'root');
    await exec('unshare', ['--mount', 'debootstrap', '--variant=minbase', 'bookworm', root, ...debianMirror()]);
    for (const unused of ['var/cache/apt', 'var/lib/apt/lists', 'usr/share/doc', 'usr/share/locale', 'usr/share/man']) {
      rmSync(join(root, unused), { recursive: true, force: true });
    }
    const node = await condaFolder([NODE]);
    for (const part of ['bin', 'lib']) {
      const filter = (path) => !path.endsWith('.a');
      cpSync(join(node, part), join(root, 'usr/local', part), { recursive: true, verbatimSymlinks: true, filter });
    }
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
