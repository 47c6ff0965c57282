// The job's own JSON files. Each names its format. A gzipped one has gzip's checksum, and any other ends with its own.
//
// A manifest is an immutable one that a commit names with its checksum. It is small and much rests on it, so it is
// written twice, and a reader takes whichever copy is whole.
import { gunzipSync, gzipSync } from 'node:zlib';
import { DataError, UsageError } from '../../errors.js';
import { checksumOf, uniqueName } from '../../identity.js';
import { getUnlessArchived, locate, OWN_FOLDER, type Store } from '../../store/store.js';
import { shellWord } from '../../telemetry/shell.js';
import type { ManifestFile } from './commit.js';

/** The layout of a location's own files. A release refuses a newer one than its own, and reads all earlier ones. */
export const FORMAT = 4;

/** The key may be any, so that damage to it does not pass for a file of an older format, which has no checksum. */
const LAST_MEMBER = /^,"[^]{8}":"[^]{32}"\}$/;
const LAST_MEMBER_CHARS = ',"checksum":""}'.length + 32;

export const ownKey = (...parts: (string | number)[]): string => [OWN_FOLDER, ...parts].join('/');

/** How many users a lake has erased. It lies outside `_sparkify/`, so it outlasts the restoring of an older backup. */
export const ERASURE_COUNT_KEY = '_erasures.json';

/** Sorts as a number does, and keeps listings in order. */
export const numbered = (number: number): string => String(number).padStart(8, '0');

/** The end of every message about damage in a lake. */
export const repairAdvice = ({ location }: Pick<Store, 'location'>): string =>
  `Run sparkify-etl verify --repair --lake ${shellWord(location)}`;

export class DamagedFileError extends DataError {
  constructor(store: Store, key: string) {
    const isDrains = key.startsWith(ownKey('drain'));
    const advice = isDrains ? 'Restore it from a backup, or start again in a new location.' : repairAdvice(store);
    super(`${locate(store, key)} is damaged or missing. ${advice}`);
  }
}

const withChecksum = (open: string): string => `${open},"checksum":"${checksumOf(open)}"}`;

const toJson = (content: object): string => JSON.stringify({ format: FORMAT, ...content });

export const toGzippedJson = (content: object): Buffer => gzipSync(toJson(content), { level: 1 });

export const parseGzippedJson = (bytes: Buffer): unknown => JSON.parse(gunzipSync(bytes).toString());

const encode = (key: string, content: object): Buffer =>
  key.endsWith('.gz') ? toGzippedJson(content) : Buffer.from(withChecksum(toJson(content).slice(0, -1)));

/** Throws for bytes that are not whole. */
function decode(key: string, bytes: Buffer): unknown {
  if (key.endsWith('.gz')) return parseGzippedJson(bytes);
  const json = bytes.toString();
  if (!LAST_MEMBER.test(json.slice(-LAST_MEMBER_CHARS))) return JSON.parse(json);
  const open = json.slice(0, -LAST_MEMBER_CHARS);
  if (json !== withChecksum(open)) throw new SyntaxError('The checksum differs.');
  return JSON.parse(`${open}}`);
}

export const putOwn = (store: Store, key: string, content: object): Promise<void> =>
  store.put(key, encode(key, content));

/** For a file that only this run reads. */
export const putOwnFresh = (store: Store, key: string, content: object): Promise<void> =>
  store.putFresh(key, encode(key, content));

export const createOwn = (store: Store, key: string, content: object): Promise<boolean> =>
  store.create(key, encode(key, content));

/** Undefined for a file that is missing or damaged, for callers that can do without it. */
export async function tryReadOwn<T>(store: Store, key: string): Promise<T | undefined> {
  const bytes = await store.get(key);
  return bytes && parseOwn<T>(store, key, bytes);
}

export async function readOwn<T>(store: Store, key: string): Promise<T> {
  const content = await tryReadOwn<T>(store, key);
  if (!content) throw new DamagedFileError(store, key);
  return content;
}

/** Undefined for bytes that are damaged. */
export function parseOwn<T>(store: Store, key: string, bytes: Buffer): T | undefined {
  let content: { format?: unknown } | null | undefined;
  try {
    content = decode(key, bytes) as typeof content;
  } catch {
    return undefined;
  }
  if (typeof content?.format !== 'number') return undefined;
  if (content.format > FORMAT) {
    throw new UsageError(
      `${locate(store, key)} is in format ${content.format}, and this version knows up to ${FORMAT}. Upgrade sparkify-etl.`,
    );
  }
  return content as T;
}

export const spareKeyOf = (key: string): string => key.replace(/\.(json\.gz|parquet)$/, '.copy.$1');

/** Every copy of a manifest. */
export const keysOfManifest = ({ key, hasSpare }: ManifestFile): string[] =>
  hasSpare ? [key, spareKeyOf(key)] : [key];

/** The caller flushes it. @param stem The start of its key. */
export async function writeManifestFile(lake: Store, stem: string, body: Buffer): Promise<ManifestFile> {
  const key = `${stem}-${uniqueName()}.json.gz`;
  const manifest: ManifestFile = { key, offset: 0, bytes: body.length, checksum: checksumOf(body), hasSpare: true };
  await Promise.all(keysOfManifest(manifest).map((copy) => lake.putFresh(copy, body)));
  return manifest;
}

export const readManifestFile = (lake: Store, manifest: ManifestFile): Promise<Buffer | undefined> =>
  readWholeCopy(lake, keysOfManifest(manifest), manifest.checksum);

/** Undefined when no copy is whole. */
export async function readWholeCopy(
  lake: Store,
  keys: readonly string[],
  checksum: string,
): Promise<Buffer | undefined> {
  for (const key of keys) {
    const body = await getUnlessArchived(lake, key);
    if (body && checksumOf(body) === checksum) return body;
  }
  return undefined;
}
