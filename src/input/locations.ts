// Finds the places where songs and logs lie: those that a flag names, and those in `--input` that have the usual names.
// What else in `--input` is named like input is not read, and so gets a finding.
import { isMissing, UsageError } from '../errors.js';
import { canonical, isWithin, parseS3, splitLast, type Stores } from '../store/location.js';
import { locate, OWN_FOLDER, type Store, type StoredObject } from '../store/store.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/run-report.js';
import { nameSome } from '../text.js';
import {
  createMatcher,
  type Exclusion,
  isArchiveName,
  isHidden,
  isMarker,
  splitPattern,
  usualKindOf,
} from './names.js';

/** How far a search goes that no input depends on. A listing on S3 takes a request for each 1,000 files. */
const LIMITS_ON_S3 = { folders: 20, filesInEach: 3000 };
const LIMITS_ON_DISK = { folders: 1000, filesInEach: 100_000 };
const NO_LIMITS = { folders: Infinity, filesInEach: Infinity };
/** A usual name, or one such as `log_data_eu` or `old-song-data`. */
const LIKE_A_USUAL_NAME = /(?<![a-z])(song|log)s?[-_ ]?data(?![a-z])/i;

/** A folder or a single file, by its key below a store's root. */
export interface Place {
  kind: InputKind;
  root: string;
  key: string;
  /** Only the paths below the folder that match this are input. */
  pattern?: string;
  /** What the search for it has to say. */
  warnings?: string[];
  /** What lies beside it that may be input, and is not read. */
  findings?: Finding[];
}

interface Search {
  input: string;
  kinds: readonly InputKind[];
  mayBeGone: boolean;
  /** The lake, which holds no input however large it is. */
  lake: string;
  /** The locations that flags name, which are listed anyway. */
  named: string[];
  isExcluded: Exclusion;
}

export const placeOf = ({ root, key }: Pick<Place, 'root' | 'key'>): string => locate({ location: root }, key);

const lastPart = (key: string): string => key.split('/').at(-1)!;

/** Whether a store failed because its folder or its bucket is not there. */
const isGone = (error: unknown): boolean =>
  error instanceof UsageError && (isMissing(error.cause) || error.message.includes('the bucket does not exist'));

/** A bucket that is not there is empty, as a folder is. */
export async function* listUnlessGone(store: Store, folder: string): AsyncIterable<StoredObject> {
  try {
    yield* store.list(folder);
  } catch (error) {
    if (!isGone(error)) throw error;
  }
}

/** What `--songs` or `--logs` names. A name with a wildcard is a pattern, unless something has that very name. */
export async function findNamedPlace(stores: Stores, kind: InputKind, location: string): Promise<Place> {
  const split = splitPattern(location);
  const isPattern = split && !(await hasFile(await stores.openInput(location))) && !(await isFile(stores, location));
  const { parent, name } = splitLast(isPattern ? split.base : location);
  return { kind, root: parent, key: name, pattern: isPattern ? split.pattern : undefined };
}

/** Fails quickly on a named place that cannot be read, or where there is nothing. */
export async function checkPlace(stores: Stores, place: Place): Promise<void> {
  const { kind, pattern } = place;
  const store = await stores.openInput(placeOf(place));
  const isOnS3 = parseS3(store.location) !== undefined;
  if (isOnS3 || !(await isFile(stores, store.location))) await store.checkReadable();
  if (pattern !== undefined) {
    if (!(await hasFile(store, pattern)))
      throw new UsageError(`No file in ${store.location} matches ${pattern}. Check --${kind}.`);
  } else if (isOnS3 && !(await hasFile(store)) && !(await isFile(stores, store.location))) {
    // S3 lists a misspelt prefix without complaint.
    throw new UsageError(`Cannot read ${store.location}: nothing is there. Check --${kind}.`);
  }
}

async function hasFile(store: Store, pattern?: string): Promise<boolean> {
  const matches = pattern === undefined ? () => true : await createMatcher([pattern]);
  for await (const { key } of listUnlessGone(store, '')) if (matches(key)) return true;
  return false;
}

async function isFile(stores: Stores, location: string): Promise<boolean> {
  const { parent, name } = splitLast(location);
  return name !== '' && (await (await stores.openInput(parent)).stat(name)) !== undefined;
}

/** Where `--input` has songs and logs: under their usual names at its top, or else deeper, or else in archives. */
export async function findUsualPlaces(stores: Stores, search: Search): Promise<Place[]> {
  const { input, kinds, mayBeGone } = search;
  const { parent, name } = splitLast(input);
  const kindsOfInput = kinds.filter((kind) => (usualKindOf(name) ?? kind) === kind);
  const inputItself = kindsOfInput.map((kind) => ({ kind, root: parent, key: name }));
  const mayBeFile = !parseS3(input) || isArchiveName(name);
  if (mayBeFile && (await isFile(stores, input))) return inputItself;

  const store = await stores.openInput(input);
  try {
    await store.checkReadable();
  } catch (error) {
    if (mayBeGone && isGone(error)) return [];
    throw error;
  }
  const root = canonical(input);
  const top = (await store.topLevel()).sort();
  const places: Place[] = [];
  const missingKinds = (): InputKind[] => kinds.filter((kind) => !places.some((place) => place.kind === kind));
  const addMissing = (keys: string[], holds: (key: string, kind: InputKind) => boolean): void => {
    for (const kind of missingKinds()) for (const key of keys) if (holds(key, kind)) places.push({ kind, root, key });
  };
  const hasUsualName = (key: string, kind: InputKind): boolean => usualKindOf(lastPart(key)) === kind && !isHidden(key);

  addMissing(top, hasUsualName);
  const { bytesByKey, warnings } = await searchBeside(store, top, search, missingKinds().length > 0);
  addMissing([...bytesByKey.keys()].sort(), hasUsualName);
  warnings.push(...kinds.flatMap((kind) => warnOfSeveral(kind, places, search.isExcluded)));
  if (missingKinds().includes('logs')) {
    if (usualKindOf(name) === 'logs') places.push(...inputItself);
    else addMissing(top, (key) => isArchiveName(key) && !usualKindOf(key) && !isHidden(key));
  }

  const findings = [...bytesByKey].flatMap(([key, bytes]) => {
    const file = locate(store, key);
    const kind = /song/i.test(lastPart(key)) ? 'songs' : 'logs';
    if (bytes === 0 || !kinds.includes(kind) || places.some((place) => isWithin(file, placeOf(place)))) return [];
    const cause = `it may hold ${kind}; name it and the other ${kind} with --${kind}, or leave it out with --exclude`;
    return { kind: 'skipped', file, bytes, cause };
  });
  return places.map((place, index) => (index === 0 ? { ...place, findings, warnings } : place));
}

/** Udacity's bucket has both `song_data` and `song-data`, and most people want only one. */
function warnOfSeveral(kind: InputKind, places: readonly Place[], isExcluded: Exclusion): string[] {
  const names = places.filter((place) => place.kind === kind && !isExcluded(place.key, placeOf(place))).map(placeOf);
  if (names.length < 2) return [];
  return [
    `There are ${kind} in ${names.join(' and in ')}, and all are read. To read only one, name it with --${kind}.`,
  ];
}

/**
 * Finds the folders and archives that are named like input, beside the song_data and log_data at the top. With nothing
 * else there, it lists nothing.
 *
 * @param isNeeded A kind of input is not at the top, so the search has no limits.
 */
async function searchBeside(
  store: Store,
  top: string[],
  { lake, named, isExcluded }: Search,
  isNeeded: boolean,
): Promise<{ bytesByKey: Map<string, number>; warnings: string[] }> {
  const isLeftOut = (key: string): boolean => isMarker(key) || isExcluded(key, locate(store, key));
  const bytesByKey = new Map<string, number>();
  const note = ({ key, size }: StoredObject): void => {
    const found = findNameOfInput(key);
    if (found && !isLeftOut(key)) bytesByKey.set(found, size + (bytesByKey.get(found) ?? 0));
  };

  const hasUsualName = top.some(usualKindOf);
  const known = isNeeded ? [lake] : [lake, ...named];
  const others = top.filter((name) => !usualKindOf(name) && !isLeftOut(name) && !known.includes(locate(store, name)));
  const limits = isNeeded ? NO_LIMITS : parseS3(store.location) ? LIMITS_ON_S3 : LIMITS_ON_DISK;
  const unsearched = others.slice(limits.folders);
  for (const folder of hasUsualName ? others.slice(0, limits.folders) : ['']) {
    const archive = findNameOfInput(folder) && (await store.stat(folder));
    if (archive) note(archive);
    let files = 0;
    let holdsLake = isWithin(lake, locate(store, folder));
    try {
      for await (const object of store.list(folder)) {
        if (++files > limits.filesInEach) break;
        holdsLake ||= object.key.includes(`/${OWN_FOLDER}/`);
        note(object);
      }
    } catch (error) {
      // A neighbour of the input that this user may not list, such as lost+found, is not input.
      if (!hasUsualName || !(error instanceof UsageError)) throw error;
    }
    if (files > limits.filesInEach && !holdsLake) unsearched.push(folder);
  }
  const warning = `There is too much in ${store.location} to search all of ${nameSome(unsearched)} for more input. Name any with --songs or --logs, and leave the rest out with --exclude.`;
  return { bytesByKey, warnings: unsearched.length > 0 ? [warning] : [] };
}

/** A file's key up to its first part with a usual name, or else up to the first folder or archive with one like that. */
function findNameOfInput(key: string): string | undefined {
  const parts = key.split('/');
  const containers = isArchiveName(key) ? parts : parts.slice(0, -1);
  const usual = parts.findIndex(usualKindOf);
  const depth = usual >= 0 ? usual : containers.findIndex((name) => LIKE_A_USUAL_NAME.test(name));
  return depth < 0 ? undefined : parts.slice(0, depth + 1).join('/');
}
