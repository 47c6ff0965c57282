import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';

/** A failure whose message is written for the person who releases. */
export class ReleaseError extends Error {}

export const isInstalled = (program) => !spawnSync(program, ['--help'], { stdio: 'ignore' }).error;

/** Runs a program, showing all its output on standard error. Gives its standard output. */
export async function run(purpose, program, args) {
  const child = spawn(program, args, { stdio: ['inherit', 'pipe', 'inherit'] });
  let output = '';
  child.stdout.setEncoding('utf8').on('data', (text) => {
    output += text;
    process.stderr.write(text);
  });
  const [code, signal] = await once(child, 'close').catch((error) => {
    throw new ReleaseError(`Could not ${purpose}: ${program} did not start (${error.code}).`);
  });
  if (code !== 0) throw new ReleaseError(`Could not ${purpose}: ${program} ended with ${code ?? signal}; see above.`);
  return output;
}
