import { gunzipSync, gzipSync } from 'node:zlib';
import { DataError, UsageError } from '../errors.js';
import { locate, OWN_FOLDER, type Store } from '../store/store.js';

/** The version of every file under `_sparkify/`. Raising it needs a reader for each earlier one. */
export const FORMAT = 1;

export const ownKey = (...parts: (string | number)[]): string => [OWN_FOLDER, ...parts].join('/');

/** Sorts as a number does, and keeps listings in order. */
export const numbered = (number: number): string => String(number).padStart(8, '0');

export class DamagedFileError extends DataError {
  constructor(place: string) {
    super(`${place} is damaged or missing. Restore it from a backup, or start again in a new location.`);
  }
}

function encode(key: string, content: object): Buffer {
  const json = Buffer.from(JSON.stringify({ format: FORMAT, ...content }));
  return key.endsWith('.gz') ? gzipSync(json, { level: 1 }) : json;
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
  let content: { format?: unknown } | null;
  try {
    content = bytes
      ? (JSON.parse((key.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString()) as typeof content)
      : null;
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

export async function readOwn<T>(store: Store, key: string): Promise<T> {
  const content = await tryReadOwn<T>(store, key);
  if (!content) throw new DamagedFileError(locate(store, key));
  return content;
}
