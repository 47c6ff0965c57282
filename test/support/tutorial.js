// Follows a page of the docs as its reader would.
import assert from 'node:assert/strict';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder, writeFiles } from './files.js';
import { CLI, ROOT, start } from './process.js';
import { BUCKET } from './s3-server.js';

export const blocksOf = (text, language) =>
  [...text.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, 'g'))].map(([, block]) => block);

const patternOf = (line) => new RegExp(`^${line.replace(/[.*+?^${}()|[\]\\]/g, '\\$&').replaceAll('…', '.*')}$`, 'm');

/** Runs each command in a new folder, and holds its output to what the page shows. */
export async function followPage(path, variables) {
  const page = readFileSync(join(ROOT, path), 'utf8');
  const bin = writeFiles({ 'sparkify-etl': `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n` });
  chmodSync(join(bin, 'sparkify-etl'), 0o755);
  const env = { ...variables, PATH: `${bin}:${process.env.PATH}` };
  const cwd = tempFolder();
  for (const step of blocksOf(page, 'console').join('').split(/^\$ /m).slice(1)) {
    const [command, ...shown] = step.replaceAll('\\\n', '').trimEnd().split('\n');
    const { code, stdout, stderr } = await start('sh', ['-c', command], { cwd, env });
    assert.equal(code, shown[0]?.startsWith('error:') ? 3 : 0, `${command}\n${stderr}`);
    for (const line of shown) assert.match(stdout + stderr, patternOf(line));
  }
  return { page, folder: cwd };
}

/** Resolves to the page's query for Athena. */
export async function followTutorial({ s3, glue }) {
  const { page } = await followPage('docs/tutorial.md', { ...s3.env, AWS_ENDPOINT_URL_GLUE: glue.endpoint, BUCKET });
  return blocksOf(page, 'sql')[0];
}
