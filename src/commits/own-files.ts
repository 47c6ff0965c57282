import { DataError, UsageError } from '../errors/job-error.js';
import { locate, OWN_FOLDER, type Store } from '../store/store.js';
import { gunzipJson, gzipJson } from './long-json.js';

/** The version of reports, and of a file under `_sparkify/` that names none of its own. Every release reads it. */
export const FORMAT = 1;
/** For files past which an older release would do harm. Raising it needs a reader for each earlier one. */
export const NEWEST_FORMAT = 3;
/** The first format in which users can be erased and files forgotten. Those files have not changed since. */
export const ERASURE_FORMAT = 2;

export const ownKey = (...parts: (string | number)[]): string => [OWN_FOLDER, ...parts].join('/');

/** Sorts as a number does, and keeps listings in order. */
export const numbered = (number: number): string => String(number).padStart(8, '0');

class DamagedFileError extends DataError {
  constructor(place: string) {
    super(`${place} is damaged or missing. Restore it from a backup, or start again in a new location.`);
  }
}

function encode(key: string, content: object): Buffer {
  const versioned = { format: FORMAT, ...content };
  return key.endsWith('.gz') ? gzipJson(versioned) : Buffer.from(JSON.stringify(versioned));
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
  if (!bytes) return undefined;
  let content: { format?: unknown } | null | undefined;
  try {
    content = (key.endsWith('.gz') ? await gunzipJson(bytes) : JSON.parse(bytes.toString())) as typeof content;
  } catch {
    return undefined;
  }
  if (typeof content?.format !== 'number') return undefined;
  if (content.format > NEWEST_FORMAT) {
    throw new UsageError(
      `${locate(store, key)} is in format ${content.format}, and this version knows up to ${NEWEST_FORMAT}. Upgrade sparkify-etl.`,
    );
  }
  return content as T;
}

export async function readOwn<T>(store: Store, key: string): Promise<T> {
  const content = await tryReadOwn<T>(store, key);
  if (!content) throw new DamagedFileError(locate(store, key));
  return content;
}
