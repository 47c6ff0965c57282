import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checksumOf, digestOf } from './digests.js';

const CODE_FOLDER = fileURLToPath(new URL('..', import.meta.url));

export const VERSION = (JSON.parse(readFileSync(join(CODE_FOLDER, '../package.json'), 'utf8')) as { version: string })
  .version;

let build: string | undefined;

/**
 * Tells a worker whether it has its controller's code, as they may read a task differently otherwise. It is never
 * stored in a lake: what an upgrade does again is decided by `PARSER_VERSION` and by each table's `version`.
 */
export function buildDigest(): string {
  const paths = (): string[] => readdirSync(CODE_FOLDER, { recursive: true, encoding: 'utf8' }).sort();
  const checksumOfModule = (path: string): string => checksumOf(readFileSync(join(CODE_FOLDER, path)));
  build ??= digestOf([
    VERSION,
    paths()
      .filter((path) => path.endsWith('.js'))
      .map(checksumOfModule),
  ]);
  return build;
}
