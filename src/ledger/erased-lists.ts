// The files in which a lake or a drain remembers whom it has erased, and what follows from them for a command.
import pMap from 'p-map';
import { without } from '../collections.js';
import { type Remembered, rememberedEntries } from '../config/remembered.js';
import { DataError } from '../errors.js';
import { digestOf } from '../identity.js';
import type { FieldMap } from '../input/fields/row-reader.js';
import { keysOfField, parseFieldMap } from '../input/records/typed-reader.js';
import { listAll, locate, type Store } from '../store/store.js';
import { schemaOf } from '../tables/schema.js';
import type { Commit } from './commits/commit.js';
import { ERASURE_COUNT_KEY, ownKey, putOwn, tryReadOwn } from './commits/own-files.js';
import { ErasedUsers, type ErasureRules, hashId, hashPrefix, type UserId } from './erased-users.js';
import { type LedgerSources, settingsIn } from './refusal.js';

export const ERASED = ownKey('erased');
const FILE_NAME = /\/([0-9a-f]{32})\.json$/;

/** The users of one `erase`. */
export interface ErasedList {
  /** The hashes of their ids. */
  marks: string[];
  /** The newest commit at that time. With it, they are searched for again even if they have been erased before. */
  after?: number;
  /** For `erase --anonymize`: whether the users were in the tables at that time, or were excluded. */
  anonymized?: 'shown' | 'excluded';
}

const nameOfList = ({ marks, anonymized }: ErasedList): string => digestOf(anonymized ? [marks, anonymized] : marks);

export async function listErasedFiles(store: Store): Promise<string[]> {
  return (await listAll(store, ERASED)).map(({ key }) => key).filter((key) => FILE_NAME.test(key));
}

/** Each file is named by the digest of its hashes, which shows any damage. Undefined for one that is damaged. */
export async function readErasedList(store: Store, key: string): Promise<ErasedList | undefined> {
  const list = await tryReadOwn<Partial<ErasedList>>(store, key);
  return list?.marks && nameOfList(list as ErasedList) === FILE_NAME.exec(key)![1] ? (list as ErasedList) : undefined;
}

export async function readErasedLists(store: Store): Promise<ErasedList[]> {
  const read = async (key: string): Promise<ErasedList> => {
    const list = await readErasedList(store, key);
    if (list) return list;
    throw new DataError(
      `${locate(store, key)}, which lists erased users, is damaged. Restore it, or delete it, as verify --repair does, and give the ids again with erase --later.`,
    );
  };
  return pMap(await listErasedFiles(store), read, { concurrency: store.concurrency });
}

export const hashesIn = (lists: readonly ErasedList[]): string[] =>
  [...new Set(lists.flatMap(({ marks }) => marks))].sort();

export const readErased = async (store: Store): Promise<ErasedUsers> =>
  new ErasedUsers(hashesIn(await readErasedLists(store)));

/** The hashes that a commit does not know. Format 2 has only a digest of them all. */
export function hashesNewTo(last: Commit | undefined, hashes: readonly string[]): string[] {
  const known = new Set(last?.erasures.prefixes);
  return last?.erasures.digest === digestOf(hashes) ? [] : hashes.filter((hash) => !known.has(hashPrefix(hash)));
}

/** How many of the users that a commit has erased are no longer among some hashes. */
export function countLostIds(last: Commit | undefined, hashes: readonly string[]): number {
  if (!last) return 0;
  const { digest, count, prefixes } = last.erasures;
  const known = new Set(hashes.map(hashPrefix));
  if (prefixes.length > 0) return prefixes.filter((prefix) => !known.has(prefix)).length;
  return count === hashes.length && digest !== digestOf(hashes) ? 1 : count - hashes.length;
}

export const writeErasureCount = (lake: Store, { hashes }: ErasedUsers): Promise<void> =>
  putOwn(lake, ERASURE_COUNT_KEY, { users: hashes.length });

export async function readErasureCount(lake: Store): Promise<number> {
  return (await tryReadOwn<{ users: number }>(lake, ERASURE_COUNT_KEY))?.users ?? 0;
}

export const listOfIds = (ids: readonly UserId[]): ErasedList => ({ marks: [...new Set(ids.map(hashId))].sort() });

/** Can be repeated. */
export const rememberErased = (store: Store, list: ErasedList): Promise<void> =>
  putOwn(store, `${ERASED}/${nameOfList(list)}.json`, list);

/** The hashes of the users whose plays stay. A request to erase someone wholly wins over one to anonymize them. */
export function findAnonymized(lists: readonly ErasedList[]): string[] {
  const wholly = hashesIn(lists.filter(({ anonymized }) => !anonymized));
  return without(hashesIn(lists), wholly);
}

/**
 * How a lake knows the records of the users in some lists. The keys of earlier erasures stay, or a change of `--field`
 * would bring those users back as guests.
 *
 * @param next The settings of the command, and whether it erases anyone under them.
 */
export function makeErasureRules(
  lists: readonly ErasedList[],
  sources: LedgerSources,
  next: { remembered: Remembered; isErasing: boolean },
): ErasureRules {
  if (lists.length === 0) return { userIdKeys: [], isExact: false };
  const { erasures } = sources.commit ?? {};
  const current = next.isErasing ? listUserIdKeys(next.remembered) : [];
  const keys = [...new Set([...current, ...(erasures?.userIdKeys ?? listUserIdKeys(settingsIn(sources)))])];
  return {
    userIdKeys: keys.length > 0 ? keys : ['userId'],
    isExact: next.remembered.idType === 'string' && erasures?.hadPlainIds,
    anonymized: findAnonymized(lists),
    excluded: hashesIn(lists.filter(({ anonymized }) => anonymized === 'excluded')),
  };
}

export const fieldMapIn = (remembered: Remembered): FieldMap =>
  parseFieldMap(schemaOf(), rememberedEntries(remembered, 'read.fields'));

/** The keys of the input that hold the user's id, under some settings. */
export const listUserIdKeys = (remembered: Remembered): string[] => keysOfField(fieldMapIn(remembered), 'userId');
