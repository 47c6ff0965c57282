import type { Settings } from '../config/schema.js';
import { DataError, UsageError } from '../errors.js';
import { canonical, parseS3, splitLast } from '../store/location.js';
import { byKey, type Store, type StoredObject } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { isCandidate } from './names.js';
import type { InputKind } from './records.js';

export type InputFile = Omit<StoredObject, 'modifiedMs'>;

/** A folder or a single file, by its key below a store's root. */
export interface Source {
  kind: InputKind;
  root: string;
  key: string;
}

export interface Listing extends Source {
  /** Sorted by key. */
  files: InputFile[];
  skipped: number;
}

const USUAL_NAMES: Record<InputKind, RegExp> = { songs: /^song[-_]data(\.zip)?$/i, logs: /^log[-_]data(\.zip)?$/i };

/** Finds where songs and logs lie, and fails quickly on a place that cannot be read. */
export async function findSources(stores: Stores, settings: Pick<Settings, 'input' | InputKind>): Promise<Source[]> {
  const { input } = settings;
  if (!input && !settings.logs) throw new UsageError('There is no input. Give --input, or --songs and --logs.');
  const sources: Source[] = [];
  let inside: string[] | undefined;
  for (const kind of ['songs', 'logs'] as const) {
    if (settings[kind]) sources.push(await namedSource(stores, kind, settings[kind]));
    else if (input) {
      inside ??= await usualKeys(await stores.open(input));
      const keys = inside.filter((key) => USUAL_NAMES[kind].test(key.split('/').at(-1)!));
      sources.push(...keys.map((key) => ({ kind, root: canonical(input), key })));
    }
  }
  if (!sources.some(({ kind }) => kind === 'logs')) {
    throw new DataError(
      `Found no log_data folder or log_data.zip in ${canonical(input)}. Give --input the folder that holds it, or name the logs with --logs.`,
    );
  }
  return sources;
}

export async function listSource(stores: Stores, source: Source): Promise<Listing> {
  const store = await stores.open(source.root);
  const listing: Listing = { ...source, files: [], skipped: 0 };
  const add = ({ key, size, version }: StoredObject, path: string): void => {
    if (isCandidate(path, size)) listing.files.push({ key, size, version });
    else listing.skipped++;
  };
  const below = source.key === '' ? 0 : source.key.length + 1;
  for await (const object of store.list(source.key)) add(object, object.key.slice(below));
  const file = listing.files.length + listing.skipped === 0 && source.key !== '' && (await store.stat(source.key));
  // A file that was asked for by name is read even if that name is a hidden one.
  if (file) add(file, file.key.replace(/^(.*\/)?[._]*/, ''));
  listing.files.sort(byKey);
  return listing;
}

async function namedSource(stores: Stores, kind: InputKind, location: string): Promise<Source> {
  const { parent, name } = splitLast(location);
  const [store, isOnS3] = [await stores.open(location), parseS3(location) !== undefined];
  const isFile = async (): Promise<boolean> =>
    name !== '' && (await (await stores.open(parent)).stat(name)) !== undefined;
  if (isOnS3 || !(await isFile())) await store.checkReadable();
  // S3 lists a misspelt prefix without complaint.
  if (isOnS3 && (await store.list('')[Symbol.asyncIterator]().next()).done && !(await isFile())) {
    throw new UsageError(`Cannot read ${store.location}: nothing is there. Check --${kind}.`);
  }
  return { kind, root: parent, key: name };
}

/** The keys with the usual names: at the top, or else wherever they lie below it. */
async function usualKeys(store: Store): Promise<string[]> {
  const isUsual = (name: string): boolean => Object.values(USUAL_NAMES).some((usual) => usual.test(name));
  await store.checkReadable();
  const keys = new Set((await store.topLevel()).filter(isUsual));
  if (keys.size === 0) {
    for await (const { key } of store.list('')) {
      const parts = key.split('/');
      const path = parts.slice(0, parts.findIndex(isUsual) + 1);
      if (path.length > 0 && !path.some((part) => /^[._]/.test(part))) keys.add(path.join('/'));
    }
  }
  return [...keys].sort();
}
