import { isMissing, UsageError } from '../../errors.js';
import { parseS3, splitLast, type Stores } from '../../store/location.js';
import type { Store, StoredObject } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import type { Finding } from '../../telemetry/run-report.js';
import { matcherOf, splitPattern } from './patterns.js';

/** A folder or a single file, by its key below a store's root. */
export interface Place {
  kind: InputKind;
  root: string;
  key: string;
  /** Only the paths below the folder that match this are input. */
  pattern?: string;
  /** What the search for it has to say, such as that it is not quite the location that was given. */
  warnings?: string[];
  /** What lies beside it that may be input, and is not read. */
  findings?: Finding[];
}

/** Whether a store failed because its folder or its bucket is not there. */
export const isGone = (error: unknown): boolean =>
  error instanceof UsageError && (isMissing(error.cause) || error.message.includes('the bucket does not exist'));

/** A bucket that is not there is empty, as a folder is. */
export async function* listUnlessGone(store: Store, folder: string): AsyncIterable<StoredObject> {
  try {
    yield* store.list(folder);
  } catch (error) {
    if (!isGone(error)) throw error;
  }
}

/** What `--songs` or `--logs` names. */
export async function namedPlace(stores: Stores, kind: InputKind, location: string): Promise<Place> {
  const split = await patternIn(stores, location);
  const { parent, name } = splitLast(split?.base ?? location);
  return split ? { kind, root: parent, key: name, pattern: split.pattern } : { kind, root: parent, key: name };
}

/** A name with a wildcard is a pattern, unless something has that very name. */
async function patternIn(stores: Stores, location: string): Promise<{ base: string; pattern: string } | undefined> {
  const split = splitPattern(location);
  return split && !(await holdsAnything(stores, location)) ? split : undefined;
}

/** On S3, `a//b` is another place than `a/b`. The first is read if it has input, and else the second, with a warning. */
export async function settleSlashes(
  stores: Stores,
  location: string,
): Promise<{ location: string; warnings: string[] }> {
  const single = parseS3(location) ? location.replace(/(?<!^\w+:)\/{2,}(?=[^/])/g, '/') : location;
  const hasInput = async (candidate: string): Promise<boolean> => {
    const split = await patternIn(stores, candidate);
    return split ? hasFile(await stores.openInput(split.base), split.pattern) : holdsAnything(stores, candidate);
  };
  if (single === location || (await hasInput(location)) || !(await hasInput(single))) return { location, warnings: [] };
  const warning = `Nothing is at ${location}, so ${single} is read. On S3 each slash counts; give the second.`;
  return { location: single, warnings: [warning] };
}

async function hasFile(store: Store, pattern?: string): Promise<boolean> {
  const matches = pattern === undefined ? () => true : await matcherOf([pattern]);
  for await (const { key } of listUnlessGone(store, '')) if (matches(key)) return true;
  return false;
}

/** Fails quickly on a place that cannot be read, or where there is nothing. */
export async function checkPlace(stores: Stores, { kind, pattern }: Place, location: string): Promise<void> {
  if (pattern !== undefined) {
    const store = await stores.openInput(splitPattern(location)!.base);
    await store.checkReadable();
    if (await hasFile(store, pattern)) return;
    throw new UsageError(`No file in ${store.location} matches ${pattern}. Check --${kind}.`);
  }
  const store = await stores.openInput(location);
  const isOnS3 = parseS3(location) !== undefined;
  if (isOnS3 || !(await isFile(stores, location))) await store.checkReadable();
  // S3 lists a misspelt prefix without complaint.
  if (isOnS3 && !(await holdsAnything(stores, location))) {
    throw new UsageError(`Cannot read ${store.location}: nothing is there. Check --${kind}.`);
  }
}

export async function isFile(stores: Stores, location: string): Promise<boolean> {
  const { parent, name } = splitLast(location);
  return name !== '' && (await (await stores.openInput(parent)).stat(name)) !== undefined;
}

async function holdsAnything(stores: Stores, location: string): Promise<boolean> {
  return (await hasFile(await stores.openInput(location))) || isFile(stores, location);
}
