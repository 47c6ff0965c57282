import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const CLI = `${ROOT}dist/cli/main.js`;

/** A promise of `{ code, stdout, stderr }` that also carries the `child` and its `output` so far. */
export function start(command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args.map(String), { env: { ...process.env, ...env }, ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin?.on('error', () => undefined).end(input);
  const ended = once(child, 'close').then(([code, signal]) => ({ code: code ?? signal, ...output }));
  return Object.assign(ended, { child, output });
}

/** The standard output of a command that has to succeed. */
export async function exec(command, args, options) {
  const { code, stdout, stderr } = await start(command, args, options);
  assert.equal(
    code,
    0,
    `${command} ${args.join(' ')} ended with ${code}:\n${stdout.slice(-3000)}${stderr.slice(-3000)}`,
  );
  return stdout;
}

export const sparkify = (args, options) => start(process.execPath, [CLI, ...args], options);

export const sparkifyOk = (args, options) => exec(process.execPath, [CLI, ...args], options);

export const sparkifyJson = async (args, options) => JSON.parse(await sparkifyOk([...args, '--json'], options));

/** Asserts the exit code, and that the error is one line that matches. */
export async function assertRefused(args, code, pattern, options) {
  const result = await sparkify(args, options);
  assert.equal(result.code, code, result.stderr);
  assert.match(result.stderr.split('\n').find((line) => line.startsWith('error')) ?? result.stderr, pattern);
  assert.doesNotMatch(result.stderr, /\n\s+at /);
  return result;
}

/** Polls until `check` gives something true, and resolves to that. */
export async function until(what, check, seconds = 120) {
  let lastError;
  for (const deadline = Date.now() + seconds * 1000; Date.now() < deadline; await sleep(seconds > 120 ? 500 : 50)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      lastError = error;
    }
  }
  throw new Error(`Gave up waiting for ${what}. ${lastError?.message ?? ''}`);
}

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer());
  // Below the range that the kernel hands to outgoing connections, which could take one before its server starts.
  const listen = (server) =>
    once(server.listen(10_000 + Math.floor(Math.random() * 20_000), '127.0.0.1'), 'listening').then(
      () => server.address().port,
      () => listen(server),
    );
  const ports = await Promise.all(servers.map(listen));
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** Starts a server and waits until it is ready. It is killed at the latest when this process ends. */
export async function startServer(command, args, { log, isReady, env }) {
  const file = openSync(log, 'a');
  const child = spawn(command, args.map(String), { stdio: ['ignore', file, file], env: { ...process.env, ...env } });
  const kill = () => child.kill('SIGKILL');
  process.setMaxListeners(0).on('exit', kill);
  const exited = once(child, 'exit');
  const tail = () => readFileSync(log, 'utf8').slice(-3000);
  let hasExited = false;
  exited.then(() => (hasExited = true));
  await until(command, () => hasExited || isReady()).catch((error) => assert.fail(`${error.message}\n${tail()}`));
  assert.ok(!hasExited, `${command} ended at its start:\n${tail()}`);
  return {
    pid: child.pid,
    async stop(signal = 'SIGKILL') {
      process.off('exit', kill);
      child.kill(signal);
      await exited;
    },
  };
}
