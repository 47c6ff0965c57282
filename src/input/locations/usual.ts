import { canonical, isWithin, parseS3, splitLast, type Stores } from '../../store/location.js';
import { locate } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import { isArchiveName, isHidden, usualKindOf } from '../names.js';
import { isFile, isGone, type Place } from './named.js';
import { type Bounds, searchNeighbours } from './neighbours.js';

export interface Search extends Bounds {
  input: string;
  kinds: readonly InputKind[];
  mayBeGone: boolean;
}

/** Where `--input` has songs and logs: under their usual names at its top, or else deeper, or else in archives. */
export async function usualPlaces(stores: Stores, search: Search): Promise<Place[]> {
  const { input, kinds, mayBeGone } = search;
  const { parent, name } = splitLast(input);
  const itself = kinds.filter((kind) => (usualKindOf(name) ?? kind) === kind);
  const asOnePlace = itself.map((kind) => ({ kind, root: parent, key: name }));
  const mayBeFile = !parseS3(input) || isArchiveName(name);
  if (mayBeFile && (await isFile(stores, input))) return asOnePlace;

  const store = await stores.openInput(input);
  try {
    await store.checkReadable();
  } catch (error) {
    if (mayBeGone && isGone(error)) return [];
    throw error;
  }
  const top = (await store.topLevel()).sort();
  const placesAt = (keys: string[], wanted: readonly InputKind[]): Place[] =>
    keys.flatMap((key) => {
      const kind = usualKindOf(key.split('/').at(-1)!);
      return kind && wanted.includes(kind) ? [{ kind, root: canonical(input), key }] : [];
    });
  const places = placesAt(top, kinds);
  const missing = (): InputKind[] => kinds.filter((kind) => !places.some((place) => place.kind === kind));
  const neighbours = await searchNeighbours(store, top, search, missing().length > 0);
  places.push(...placesAt(neighbours.usualKeys, missing()));
  if (missing().includes('logs')) {
    const archives = top.filter((key) => isArchiveName(key) && !usualKindOf(key) && !isHidden(key));
    const inArchives = missing().flatMap((kind) => archives.map((key) => ({ kind, root: canonical(input), key })));
    places.push(...(usualKindOf(name) === 'logs' ? asOnePlace : inArchives));
  }

  const isRead = (file: string): boolean =>
    places.some(({ root, key }) => isWithin(file, locate({ location: root }, key)));
  const findings = neighbours.candidates
    .filter(({ kind, file }) => kinds.includes(kind) && !isRead(file))
    .map(({ kind, file, bytes }) => {
      const cause = `it may hold ${kind}; name it and the other ${kind} with --${kind}, or leave it out with --exclude`;
      return { kind: 'skipped', file, bytes, cause };
    });
  return places.map((place, index) => (index === 0 ? { ...place, findings, warnings: neighbours.warnings } : place));
}
