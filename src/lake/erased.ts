import pMap from 'p-map';
import { NEWEST_FORMAT, ownKey, putOwn, readOwn } from '../commits/own-files.js';
import { checksumOf, digestOf } from '../identity/digests.js';
import { listAll, type Store } from '../store/store.js';

export type UserId = number | bigint;

export const ERASED = ownKey('erased');
/** Also in JSON that is itself a quoted string. */
const USER_FIELD = /"user_?id\\*"\s*:\s*\\*"?(-?\d+)\\*"?\s*[,}]/gi;
const EVENT_FIELD = /user|session|(first|last)_?name/i;
/** A record that was rejected for one of these is one whole object, so it is about one user at most. */
const WHOLE_RECORD_REASONS = ['bad_value', 'missing_value'];

/** Ids are remembered by a digest, so that they do not appear in the job's files as they are. */
const markOf = (id: UserId): string => checksumOf(`user ${id}`);

/** The users who have been erased from one location. */
export class ErasedUsers {
  readonly #marks: Set<string>;
  readonly #answers = new Map<UserId, boolean>();

  /** @param marks Plain data, which can go to a worker. */
  constructor(readonly marks: readonly string[] = []) {
    this.#marks = new Set(marks);
  }

  get isEmpty(): boolean {
    return this.marks.length === 0;
  }

  with(ids: readonly UserId[]): ErasedUsers {
    return new ErasedUsers([...new Set([...this.marks, ...ids.map(markOf)])].sort());
  }

  has(id: UserId | null): boolean {
    if (id === null || this.isEmpty) return false;
    if (this.#answers.size > 2 ** 18) this.#answers.clear();
    if (!this.#answers.has(id)) this.#answers.set(id, this.#marks.has(markOf(id)));
    return this.#answers.get(id)!;
  }

  /**
   * Whose a rejected record is, as far as its text shows. The text of a `doubtful` one must not be stored.
   *
   * @param isAmongSongs It then is nobody's, unless it looks like an event that went astray.
   */
  ownerOfReject(reason: string, text: string, { isAmongSongs = false } = {}): 'erased' | 'doubtful' | 'other' {
    if (this.isEmpty || (isAmongSongs && !EVENT_FIELD.test(text))) return 'other';
    const ids = [...text.matchAll(USER_FIELD)].map(([, digits]) => BigInt(digits!));
    if (ids.some((id) => this.has(id))) return 'erased';
    return ids.length > 0 && WHOLE_RECORD_REASONS.includes(reason) && hasOwnUser(text) ? 'other' : 'doubtful';
  }
}

/** An id further in may be someone else's. */
function hasOwnUser(text: string): boolean {
  try {
    return Object.keys(JSON.parse(text) as object).some((key) => /^user_?id$/i.test(key));
  } catch {
    return false;
  }
}

export async function readErased(store: Store): Promise<ErasedUsers> {
  const read = ({ key }: { key: string }): Promise<{ marks: string[] }> => readOwn(store, key);
  const requests = await pMap(await listAll(store, ERASED), read, { concurrency: store.concurrency });
  return new ErasedUsers([...new Set(requests.flatMap(({ marks }) => marks))].sort());
}

/** Can be repeated. The caller first makes sure that a format 1 release refuses the location. */
export async function rememberErased(store: Store, ids: readonly UserId[]): Promise<void> {
  const { marks } = new ErasedUsers().with(ids);
  await putOwn(store, `${ERASED}/${digestOf(marks)}.json`, { format: NEWEST_FORMAT, marks });
}
