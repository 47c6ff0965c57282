import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { writeFiles } from '../../support/files.js';
import { exec } from '../../support/process.js';

/** The kubelet would set these for the whole machine. It is shown files that already hold what it wants. */
const KERNEL_SETTINGS = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

/**
 * The arguments of `unshare` for a command. Its processes, mounts and addresses lie in new namespaces, and end with
 * their first process. That is a shell, because the first process has to reap orphans.
 */
export function inNamespaces(command) {
  const flags = ['--net', '--mount', '--uts', '--pid', '--fork', '--mount-proc', '--kill-child'];
  return [...flags, 'bash', '-c', '"$@"; exit $?', 'init', ...command];
}

export async function ip(...commands) {
  for (const command of commands) await exec('ip', command.split(' '));
}

/** Gives the namespaces of a node their own name and files. It comes before any other change. */
export async function isolate({ name, address, folder }) {
  if (process.ppid !== 1) throw new Error('This changes mounts and addresses, so only run.js may start it.');
  await ip('link set lo up');
  await exec('hostname', [name]);
  await exec('mount', ['--make-rshared', '/']);
  const cover = async (path, content) => {
    writeFiles({ [path]: content }, folder);
    if (existsSync(path)) await exec('mount', ['--bind', join(folder, path), path]);
  };
  // The machine's name servers cannot be reached from here, and the broker would wait on them to look up its own address.
  await cover('/etc/hosts', `127.0.0.1 localhost\n${address} ${name}\n`);
  await cover('/etc/resolv.conf', 'nameserver 127.0.0.1\n');
  // These paths are built into containerd, the kubelet and CNI.
  for (const path of ['/run', '/var/log', '/var/lib']) await exec('mount', ['-t', 'tmpfs', 'tmpfs', path]);
  for (const [setting, value] of Object.entries(KERNEL_SETTINGS)) await cover(`/proc/sys/${setting}`, `${value}\n`);
}
