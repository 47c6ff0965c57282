import { UsageError } from '../../errors/job-error.js';
import { parseS3, splitLast } from '../../store/location.js';
import type { Store } from '../../store/store.js';
import type { Stores } from '../../store/stores.js';
import type { InputKind } from '../../tables/table.js';
import { matcherOf, splitPattern } from './patterns.js';

/** A folder or a single file, by its key below a store's root. */
export interface Place {
  kind: InputKind;
  root: string;
  key: string;
  /** Only the paths below the folder that match this are input. */
  pattern?: string;
  /** Says that the place is not quite the location that was given. */
  warning?: string;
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
export async function settleSlashes(stores: Stores, location: string): Promise<{ location: string; warning?: string }> {
  const single = parseS3(location) ? location.replace(/(?<!^\w+:)\/{2,}(?=[^/])/g, '/') : location;
  const hasInput = async (candidate: string): Promise<boolean> => {
    const split = await patternIn(stores, candidate);
    return split ? hasMatch(await stores.openInput(split.base), split.pattern) : holdsAnything(stores, candidate);
  };
  if (single === location || (await hasInput(location)) || !(await hasInput(single))) return { location };
  const warning = `Nothing is at ${location}, so ${single} is read. On S3 each slash counts; give the second.`;
  return { location: single, warning };
}

async function hasMatch(store: Store, pattern: string): Promise<boolean> {
  const matches = await matcherOf([pattern]);
  for await (const { key } of store.list('')) if (matches(key)) return true;
  return false;
}

/** Fails quickly on a place that cannot be read, or where there is nothing. */
export async function checkPlace(stores: Stores, { kind, pattern }: Place, location: string): Promise<void> {
  if (pattern !== undefined) {
    const store = await stores.openInput(splitPattern(location)!.base);
    await store.checkReadable();
    if (await hasMatch(store, pattern)) return;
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
  return (await hasFiles(await stores.openInput(location))) || isFile(stores, location);
}

async function hasFiles(store: Store): Promise<boolean> {
  const listing = store.list('')[Symbol.asyncIterator]();
  const { done } = await listing.next();
  await listing.return?.();
  return !done;
}
