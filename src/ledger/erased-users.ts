// Who has been erased from a location, and which records are theirs. Everything that removes a user's records or keeps
// them out asks `ErasedUsers`: for a row by its id, and for a record, a reject or a Kafka message by what it holds.
import { without } from '../collections.js';
import { isNumberId } from '../config/lake-settings.js';
import type { Settings } from '../config/schema.js';
import { plainName } from '../config/setting.js';
import { checksumOf } from '../identity.js';
import { type FoundValue, hasValue, Path } from '../input/fields/paths.js';
import { RowReader } from '../input/fields/row-reader.js';
import { toInt64, toTextId } from '../input/fields/values.js';
import type { Message } from '../input/files/raw-csv.js';
import { type JsonRecord, parseMessage, parseText } from '../input/json/parse.js';
import { Fault, UnreadableError } from '../input/reject.js';
import type { IdType } from '../tables/table.js';

/** A number stands for every way of writing it, and a text only for itself. */
export type UserId = number | bigint | string;

/** How the records of erased users are recognised. It is plain data, which can go to a worker. */
export interface ErasureRules {
  /** The keys of the input that hold the user's id. */
  userIdKeys: readonly string[];
  /** Even an id that was erased as a number stands only for its plain digits, so `007` is not 7. */
  isExact?: boolean;
  /** The hashes of those users whose plays stay, without the person. */
  anonymized?: readonly string[];
  /** Those of them who were excluded. Their plays stay only in tags, as they would otherwise enter the tables. */
  excluded?: readonly string[];
}

export interface EraseRequest {
  /** As they were given. Each location reads them by its own type of ids. */
  ids: readonly UserId[];
  /** `later` leaves the work to the next run or drain, and `dryRun` writes nothing. */
  mode: 'now' | 'later' | 'dryRun';
  /** Only a lake can do that. */
  anonymize?: boolean;
}

/** Whose something is. It is `unknown` where its text does not show that. */
type Owner = 'erased' | 'other' | 'unknown';

const USUAL_RULES: ErasureRules = { userIdKeys: ['userId'] };
/** In JSON that is itself a quoted string, backslashes come before its last quote. */
const USER_KEY = /"_*user_*id_*(\\*)"\s*:\s*/gi;
const ID_VALUE = /^(?:"((?:[^"\\]|\\.)*)"|([-+]?\d[-+.\de]*)\s*[,}])/is;
/** How much of the text after a key is searched for its value. */
const ID_VALUE_CHARS = 4096;
const ESCAPED_CHARS: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };
const EVENT_FIELD = /user|session|(first|last)_?name/i;
/** A record that was rejected for one of these is one whole object, so it is about one user at most. */
const WHOLE_RECORD_REASONS = ['bad_value', 'missing_value', 'future', 'unreadable'];
/** Reads a message's id as a drain does for clean CSV. */
const MESSAGE_ID = new RowReader([{ name: 'user_id', type: 'string', from: ['user_id'] }]);

/** Ids are remembered by a hash, so that they do not appear in the job's files as they are. */
export const hashId = (id: UserId): string => checksumOf(typeof id === 'string' ? `text id ${id}` : `user ${id}`);

/** Each of some given ids once, as a location with ids of this type means them. */
export function toUserIds(given: readonly UserId[], idType: IdType): UserId[] {
  const toUserId = (text: string): UserId => (idType === 'int64' && isNumberId(text.trim()) ? toInt64(text)! : text);
  return [...new Set(given.map(String).map(toUserId))];
}

/** Text in which each character stands for a byte, read as UTF-8. */
export const asUtf8 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();

/** Enough of a hash to tell it from the others, in a commit. */
export const hashPrefix = (hash: string): string => hash.slice(0, 8);

/** The users who have been erased from one location. */
export class ErasedUsers {
  readonly #hashes: Set<string>;
  /** Those of them whose plays go from tags, and those whose plays go from the stored rows. */
  readonly #losingPlays: Record<'tagged' | 'stored', Set<string>>;
  readonly #paths: Path[];
  readonly #answers = new Map<UserId, boolean>();

  constructor(
    readonly hashes: readonly string[] = [],
    readonly rules: ErasureRules = USUAL_RULES,
  ) {
    this.#hashes = new Set(hashes);
    const { anonymized = [], excluded = [] } = rules;
    const wholly = without(hashes, anonymized);
    this.#losingPlays = { tagged: new Set(wholly), stored: new Set([...wholly, ...excluded]) };
    this.#paths = rules.userIdKeys.map((key) => new Path(key));
  }

  get isEmpty(): boolean {
    return this.hashes.length === 0;
  }

  with(ids: readonly UserId[]): ErasedUsers {
    return new ErasedUsers([...new Set([...this.hashes, ...ids.map(hashId)])].sort(), this.rules);
  }

  has(id: UserId | null | undefined): boolean {
    if (id === null || id === undefined || this.isEmpty) return false;
    if (this.#answers.size > 2 ** 18) this.#answers.clear();
    if (!this.#answers.has(id)) this.#answers.set(id, this.#isAmong(this.#hashes, id));
    return this.#answers.get(id)!;
  }

  /** For one of these users: whether they are anonymized, so that their plays stay in tags or in the stored rows. */
  keepsPlaysOf(id: UserId, where: 'tagged' | 'stored'): boolean {
    return Boolean(this.rules.anonymized?.length) && !this.#isAmong(this.#losingPlays[where], id);
  }

  /** A record's id under the first of `userIdKeys` that gives one. */
  findIdIn(record: JsonRecord): UserId | undefined {
    return this.#idsIn(record)[0];
  }

  /** Whether a record has an erased user's id under the first of `userIdKeys` that gives one. */
  isNamedBy(record: JsonRecord): boolean {
    return !this.isEmpty && this.has(this.findIdIn(record));
  }

  /** Whether a record has anyone's id under one of `userIdKeys`. */
  hasIdIn(record: JsonRecord): boolean {
    return this.#idsIn(record).length > 0;
  }

  /** Whether any text has an erased user's id after a key such as `userId`. */
  isMentionedIn(text: string): boolean {
    return [...text.matchAll(USER_KEY)].some(({ 0: key, 1: backslashes, index }) => {
      const start = index + key.length;
      return this.has(readIdAtStart(text.slice(start, start + ID_VALUE_CHARS), backslashes!.length));
    });
  }

  /**
   * Whose a rejected record is, as far as its text shows. The text of an `unknown` one must not be stored.
   *
   * @param isAmongSongs It then is nobody's, unless it looks like an event that went astray.
   */
  ownerOfReject(reason: string, text: string, { isAmongSongs = false } = {}): Owner {
    if (this.isEmpty || (isAmongSongs && !EVENT_FIELD.test(text))) return 'other';
    const record = WHOLE_RECORD_REASONS.includes(reason) ? parseText(text) : undefined;
    const ownIds = !record || record instanceof Fault ? [] : this.#idsIn(record);
    if (ownIds.some((id) => this.has(id)) || this.isMentionedIn(text)) return 'erased';
    // An id further in may be someone else's.
    return ownIds.length > 0 && !ownIds.includes(undefined) ? 'other' : 'unknown';
  }

  /**
   * Removes their rejects from a list in JSON Lines.
   *
   * @param withheld Replaces the detail and the text of a reject that may be theirs.
   */
  scrubRejectList(list: string, withheld: { detail: string; text: string | null }): { list: string; removed: number } {
    let scrubbed = '';
    let removed = 0;
    for (const line of list.split('\n').filter(Boolean)) {
      const reject = parseListedReject(line);
      const owner = reject.text ? this.ownerOfReject(reject.reason, reject.text) : 'other';
      if (owner === 'erased') removed++;
      else scrubbed += `${owner === 'other' ? line : JSON.stringify({ ...reject, ...withheld })}\n`;
    }
    return { list: scrubbed, removed };
  }

  /** Whose a Kafka message is. One that is not a JSON object is `unknown`, unless its text names an erased user. */
  ownerOfMessage(value: Buffer | null, { read }: Settings): Owner {
    if (!value) return 'other';
    const record = parseMessage(value, read.legacyEncoding);
    if (record instanceof Fault) {
      // Without its zero bytes, UTF-16 can be searched too.
      const bytes = value.toString('latin1').replaceAll('\0', '');
      return this.isMentionedIn(bytes) || this.isMentionedIn(asUtf8(bytes)) ? 'erased' : 'unknown';
    }
    MESSAGE_ID.load(record);
    const id = MESSAGE_ID.valueOrNull(0);
    // An envelope has no id of its own, but the event in it does.
    return (id === null ? this.isMentionedIn(record.text) : this.has(id)) ? 'erased' : 'other';
  }

  withoutTheirMessages(messages: readonly Message[], settings: Settings): readonly Message[] {
    return this.isEmpty ? messages : messages.filter(({ value }) => this.ownerOfMessage(value, settings) !== 'erased');
  }

  #isAmong(hashes: ReadonlySet<string>, id: UserId): boolean {
    const written = String(id);
    if (hashes.has(hashId(written))) return true;
    const number = toInt64(written) ?? undefined;
    if (number === undefined || (this.rules.isExact && String(number) !== written)) return false;
    return hashes.has(hashId(number));
  }

  /** The ids under each of `userIdKeys`, as they are written. One that is not an id is undefined. */
  #idsIn(record: JsonRecord): (UserId | undefined)[] {
    const spellings = Object.keys(record.value).filter((key) => plainName(key) === 'userid');
    const findOwn = (path: Path): (FoundValue | undefined)[] =>
      path.text === 'userId' ? spellings.map((key) => new Path(key).findOwn(record)) : [path.findOwn(record)];
    const found = [...this.#paths.flatMap(findOwn), ...this.#paths.map((path) => path.findInEnvelope(record))];
    const ids = found.filter(hasValue).map(({ value, source, keysInSource }) => toTextId(value, source, keysInSource));
    return ids.filter((id) => id !== null);
  }
}

/** @param backslashes How many come before each quote. Each time that JSON is quoted, they double and gain one. */
function readIdAtStart(text: string, backslashes: number): UserId | undefined {
  if (backslashes > 0) return readIdAtStart(unescapeJson(text).trimStart(), Math.floor(backslashes / 2));
  const [, quoted, number] = ID_VALUE.exec(text) ?? [];
  return quoted === undefined ? (toInt64(number) ?? number) : unescapeJson(quoted);
}

/** Unlike a parser, it takes text that is broken or cut off. */
const unescapeJson = (text: string): string =>
  text.replace(/\\(?:u([\da-fA-F]{4})|(.))/gs, (_, code: string | undefined, char: string) =>
    code ? String.fromCharCode(parseInt(code, 16)) : (ESCAPED_CHARS[char] ?? char),
  );

function parseListedReject(line: string): { reason: string; text: string | null } {
  try {
    const reject = JSON.parse(line) as { reason: string; text: string | null };
    if (reject.reason) return reject;
  } catch {
    // The parser's own message would quote the line.
  }
  throw new UnreadableError('a line is not a reject');
}
