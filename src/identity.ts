// Names for things: bytes and values by their digests, attempts at random, and the code by its build.
// Checksums are stored in commits, so the way in which they are computed cannot change.
import { hash, randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** 128 bits of SHA-256, in hex. */
export const checksumOf = (bytes: Uint8Array | string): string => hash('sha256', bytes).slice(0, 32);

export const digestOf = (value: unknown): string => checksumOf(JSON.stringify(value));

/** JSON for the values of a row, which may have bigints. */
export const jsonOfRow = (values: readonly unknown[]): string =>
  JSON.stringify(values.map((value) => (typeof value === 'bigint' ? String(value) : value)));

export const uniqueName = (): string => randomBytes(8).toString('hex');

const CODE_FOLDER = fileURLToPath(new URL('.', import.meta.url));

export const VERSION = (JSON.parse(readFileSync(join(CODE_FOLDER, '../package.json'), 'utf8')) as { version: string })
  .version;

let build: string | undefined;

/**
 * Tells a worker whether it has its controller's code, as they may read a task differently otherwise. It is never
 * stored in a lake: what an upgrade does again is decided by `PARSER_VERSION` and by each table's `version`.
 */
export function buildDigest(): string {
  if (build !== undefined) return build;
  const modules = readdirSync(CODE_FOLDER, { recursive: true, encoding: 'utf8' }).filter((path) =>
    path.endsWith('.js'),
  );
  const checksums = modules.sort().map((path) => checksumOf(readFileSync(join(CODE_FOLDER, path))));
  build = digestOf([VERSION, checksums]);
  return build;
}
