import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checksumOf, digestOf } from './digests.js';

const CODE_FOLDER = fileURLToPath(new URL('..', import.meta.url));

export const VERSION = (JSON.parse(readFileSync(join(CODE_FOLDER, '../package.json'), 'utf8')) as { version: string })
  .version;

/** Every other folder counts, so a new or moved one cannot be forgotten. */
const FOLDERS_THAT_SHAPE_NO_ROWS = ['analytics', 'cli', 'drain', 'generate', 'runner', 'telemetry'];

let build: string | undefined;

/** Names the code that shapes rows, so work is never reused across a change to it, whatever the version says. */
export function buildDigest(): string {
  build ??= digestOf([VERSION, modulesThatShapeRows().map((path) => checksumOf(readFileSync(path)))]);
  return build;
}

function modulesThatShapeRows(): string[] {
  const paths = readdirSync(CODE_FOLDER, { recursive: true, encoding: 'utf8' });
  const shapesRows = (path: string): boolean => !FOLDERS_THAT_SHAPE_NO_ROWS.includes(path.split(/[/\\]/)[0]!);
  return paths
    .filter((path) => path.endsWith('.js') && shapesRows(path))
    .sort()
    .map((path) => join(CODE_FOLDER, path));
}
