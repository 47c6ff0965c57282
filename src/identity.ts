import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';

export const VERSION = (
  JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8')) as { version: string }
).version;

/** 128 bits of SHA-256, in hex. */
export const checksumOf = (bytes: Uint8Array | string): string =>
  createHash('sha256').update(bytes).digest('hex').slice(0, 32);

export const digestOf = (value: unknown): string => checksumOf(JSON.stringify(value));

export const uniqueName = (): string => randomBytes(8).toString('hex');

const FOLDERS_THAT_SHAPE_ROWS = ['columns', 'input', 'parquet', 'pipeline', 'tables'];
let build: string | undefined;

/** Names the code that shapes rows, so work is never reused across a change to it, whatever the version says. */
export function buildDigest(): string {
  build ??= digestOf([
    VERSION,
    FOLDERS_THAT_SHAPE_ROWS.flatMap((folder) =>
      readdirSync(new URL(folder, import.meta.url))
        .sort()
        .map((name) => checksumOf(readFileSync(new URL(`${folder}/${name}`, import.meta.url)))),
    ),
  ]);
  return build;
}
