import { UsageError } from '../../errors/job-error.js';
import { canonical, parseS3, splitLast } from '../../store/location.js';
import type { Store } from '../../store/store.js';
import type { Stores } from '../../store/stores.js';
import type { InputKind } from '../../tables/table.js';
import { isArchiveName, isHidden, usualKindOf } from '../names.js';
import { isFile, type Place } from './named.js';

export interface Search {
  input: string;
  kinds: readonly InputKind[];
  /** The lake, which holds no input however large it is. */
  output: string;
  mayBeGone: boolean;
}

/** Where `--input` has songs and logs: under their usual names at any depth, or else in archives that hold both. */
export async function usualPlaces(stores: Stores, search: Search): Promise<Place[]> {
  const { input, kinds, mayBeGone } = search;
  const { parent, name } = splitLast(input);
  const itself = kinds.filter((kind) => (usualKindOf(name) ?? kind) === kind);
  const asOnePlace = itself.map((kind) => ({ kind, root: parent, key: name }));
  const mayBeFile = !parseS3(input) || isArchiveName(name);
  if (mayBeFile && (await isFile(stores, input))) return asOnePlace;

  const store = await stores.openInput(input);
  if (mayBeGone && isArchiveName(name) && !(await isReadable(store))) return [];
  await store.checkReadable();
  const top = (await store.topLevel()).filter((key) => !isHidden(`${key}/`)).sort();
  const placesAt = (keys: string[], wanted: readonly InputKind[]): Place[] =>
    keys.flatMap((key) => {
      const kind = usualKindOf(key.split('/').at(-1)!);
      return kind && wanted.includes(kind) ? [{ kind, root: canonical(input), key }] : [];
    });
  const places = placesAt(top, kinds);
  const missing = (): InputKind[] => kinds.filter((kind) => !places.some((place) => place.kind === kind));
  if (missing().length > 0) places.push(...placesAt(await keysFurtherDown(store, top, search), missing()));
  if (!missing().includes('logs')) return places;

  if (usualKindOf(name) === 'logs') return [...places, ...asOnePlace];
  const archives = top.filter((key) => isArchiveName(key) && !usualKindOf(key));
  return [...places, ...missing().flatMap((kind) => archives.map((key) => ({ kind, root: canonical(input), key })))];
}

async function keysFurtherDown(store: Store, top: string[], { output }: Search): Promise<string[]> {
  const others = top.filter(
    (name) => !usualKindOf(name) && `${store.location}/${name}` !== (output && canonical(output)),
  );
  const hasSome = top.some(usualKindOf);
  const keys = new Set<string>();
  for (const folder of hasSome ? others : ['']) {
    try {
      for await (const { key } of store.list(folder)) {
        const parts = key.split('/');
        const path = parts.slice(0, parts.findIndex(usualKindOf) + 1).join('/');
        if (path !== '' && !isHidden(path)) keys.add(path);
      }
    } catch (error) {
      // A neighbour of the input that this user may not list, such as lost+found, is not input.
      if (!hasSome || !(error instanceof UsageError)) throw error;
    }
  }
  return [...keys].sort();
}

async function isReadable(store: Store): Promise<boolean> {
  try {
    await store.checkReadable();
    return true;
  } catch (error) {
    if (error instanceof UsageError) return false;
    throw error;
  }
}
