// Fields that rows lack, in a whole document or in a part of it, and the unknown keys that may have taken their place.
import { plainName } from '../../config/setting.js';
import type { Value } from '../../tables/table.js';
import { isObject, type JsonObject } from '../json/parse.js';
import type { TypedReader } from '../records.js';
import { KeyList } from '../rows/keys.js';
import { fieldsOf, type Mask } from '../rows/row-reader.js';
import { toInt64 } from '../values.js';
import { findSynonym, type KnownField } from './synonyms.js';

/** Most songs have no value for these, so a file without any says nothing. */
const OFTEN_EMPTY = ['artist_location', 'artist_latitude', 'artist_longitude'];
/** A guest's events often lack these along with userId. */
const OF_A_USER = ['firstName', 'lastName', 'gender', 'level', 'location', 'userAgent', 'sessionId', 'itemInSession'];
/** Many users give none of these. */
const PERSONAL = ['firstName', 'lastName', 'gender'];
/** A play without one of these is searched for it, even if it still has the key. */
const SOUGHT = ['userId', 'song', 'artist'] as const;
const SIGNED_OUT = /^(logged.?out|guest)$/i;
/** Mapped input that lacks more optional fields than this is of another make, and has not just renamed some. */
const FEW_FIELDS = 3;
// These three are matched against plain names.
const NAMES_A_USER = /^(user|distinctid|sub)$/;
const MENTIONS_A_USER = /user|account|member|customer|listener|subscriber|profile|actor/;
const MENTIONS_A_GUEST = /anon|guest|visitor|device|cookie|trial|left$|remaining/;
/** Some producers use their data as keys. */
const MAX_UNKNOWN_KEYS = 256;

const ALL_FIELDS: Mask = ~0;

export interface FieldRules {
  /** The columns that some row of each document should fill. */
  filledColumns: readonly number[];
  /** The fields that an unknown key may have replaced, each with all the fields that can give its value. */
  watched: readonly { field: string; sources: Mask }[];
  sought: readonly { field: KnownField; sources: Mask }[];
  userId: Mask;
}

export function fieldRulesOf({ columns, fields }: TypedReader): FieldRules {
  const isWatched = (field: string): boolean => !OFTEN_EMPTY.includes(field) && fields.isInUse(field);
  const sources = new Map(columns.map((column) => [column.from![0]!, fields.maskOf(fieldsOf([column]))]));
  sources.set('page', fields.maskOf(['page']));
  return {
    filledColumns: [...columns.keys()].filter((column) => isWatched(columns[column]!.from![0]!)),
    watched: [...sources].filter(([field]) => isWatched(field)).map(([field, sources]) => ({ field, sources })),
    sought: SOUGHT.filter(isWatched).map((field) => ({ field, sources: fields.maskOf([field]) })),
    userId: fields.isInUse('userId') ? fields.maskOf(['userId']) : 0,
  };
}

export class MissingFields {
  /** The columns that no row has filled yet. */
  #empty: readonly number[];
  #fieldsWithValues: Mask = 0;
  #fieldsWithKeys: Mask = 0;
  #lastShape = -1;
  #keysForHint: KeyList | undefined;
  /** For each unknown key, the fields that every row with that key lacked. */
  #unknownKeys: Map<string, Mask> | undefined;
  /** Paths that sound like a field, and had a value in a row without that field. Other rows may have both. */
  #synonyms: Map<string, Mask> | undefined;
  #mayHaveUserId = false;

  constructor(
    private readonly typed: TypedReader,
    private readonly rules: FieldRules,
  ) {
    this.#empty = rules.filledColumns;
  }

  /** The end of a message, naming the unknown keys of the records that something was wrong with. */
  get hint(): string {
    return this.#keysForHint ? `; the unknown keys are ${this.#keysForHint.describe()}, which --field can map` : '';
  }

  row(row: readonly Value[], record: JsonObject): void {
    const { fields } = this.typed;
    this.#fieldsWithValues |= fields.fieldsWithValues;
    if (fields.hasUnknownKeys) for (const key of fields.unknownKeys) this.#noteUnknownKey(key, record[key]);
    if (fields.hasUnknownKeys || fields.hasAliases) this.#seekSynonyms(record);
    if (this.#empty.length === 0) return;
    const isEmpty = (column: number): boolean => row[column] === null;
    if (!this.#empty.every(isEmpty)) this.#empty = this.#empty.filter(isEmpty);
    if (this.#empty.length === 0) return;
    this.noteKeys();
    if (this.#isGuest && SIGNED_OUT.test(typeof record.auth === 'string' ? record.auth : ''))
      this.#fieldsWithKeys |= this.rules.userId;
  }

  /** Keeps the keys of the record that the typed reader holds, for the hint. */
  noteKeys(): void {
    const { fields } = this.typed;
    if (this.#lastShape === fields.shape) return;
    this.#lastShape = fields.shape;
    this.#fieldsWithKeys |= fields.fieldsWithKeys;
    if (fields.hasUnknownKeys) (this.#keysForHint ??= new KeyList()).add(fields.unknownKeys);
  }

  describe(): string | undefined {
    const [inAll, inSome] = [this.#describeLackInAllRows(), this.#describeLackInSomeRows()];
    return inAll && inSome ? `${inAll}; and ${inSome}` : (inAll ?? inSome);
  }

  #noteUnknownKey(key: string, value: unknown): void {
    if (value === null || value === '' || typeof value === 'boolean') return;
    const keys = (this.#unknownKeys ??= new Map<string, Mask>());
    const mayReplace = keys.get(key) ?? (keys.size < MAX_UNKNOWN_KEYS ? ALL_FIELDS : 0);
    if (mayReplace === 0) return;
    keys.set(key, mayReplace & this.#fieldsThatMayHaveMovedTo(key, value));
    this.#mayHaveUserId ||= this.#isGuest && mayHoldUserId(key, value);
  }

  #seekSynonyms(record: JsonObject): void {
    for (const { field, sources } of this.rules.sought) {
      const path = this.typed.fields.fieldsWithValues & sources ? undefined : findSynonym(record, field);
      if (path === undefined) continue;
      const synonyms = (this.#synonyms ??= new Map<string, Mask>());
      if (synonyms.size < MAX_UNKNOWN_KEYS) synonyms.set(path, sources);
      this.#mayHaveUserId ||= field === 'userId';
    }
  }

  get #isGuest(): boolean {
    return this.rules.userId !== 0 && (this.typed.fields.fieldsWithValues & this.rules.userId) === 0;
  }

  /** The fields whose very keys the record lacks. A guest lacks several, and may have keys that users do not. */
  #fieldsThatMayHaveMovedTo(key: string, value: unknown): Mask {
    const { fieldsWithKeys, fieldsWithValues } = this.typed.fields;
    let lacking = 0;
    for (const { field, sources } of this.rules.watched) {
      if ((sources & (fieldsWithKeys | fieldsWithValues)) !== 0) continue;
      const isExpected = field === 'userId' ? mayHoldUserId(key, value) : !(this.#isGuest && OF_A_USER.includes(field));
      if (isExpected) lacking |= sources;
    }
    return lacking;
  }

  #describeLackInAllRows(): string | undefined {
    if (this.#empty.length === 0) return undefined;
    const { columns, traits } = this.typed;
    const isNeeded = (field: string): boolean =>
      traits.expected.includes(field) && !(traits.mayBeEmpty.includes(field) && this.#hasSeenKey(field));
    const empty = [...new Set(this.#empty.map((column) => columns[column]!.from![0]!))];
    const optional = empty.filter((field) => !isNeeded(field));
    const lacking = [...empty.filter(isNeeded), ...this.#mayBeRenamed(optional)];
    if (lacking.length === 0) return undefined;
    const flags = lacking.map((field) => `--field ${field}=`).join(' ');
    return `no ${traits.nouns.row} has ${lacking.join(', ')}${this.hint}; if no file has any, give ${flags}`;
  }

  /** Of the optional fields that no row has, those that may have become an unknown key. */
  #mayBeRenamed(empty: readonly string[]): string[] {
    if (!this.#keysForHint && !this.#synonyms) return [];
    const hasOnlyGuests = empty.includes('userId') && !this.#mayHaveUserId;
    const isExplained = (field: string): boolean =>
      (hasOnlyGuests && (field === 'userId' || OF_A_USER.includes(field))) ||
      (PERSONAL.includes(field) && this.#hasSeenKey(field));
    const unexplained = empty.filter((field) => !isExplained(field));
    const isOfAnotherMake = this.typed.fields.hasAliases && empty.length > FEW_FIELDS;
    return isOfAnotherMake ? unexplained.filter((field) => field === 'userId') : unexplained;
  }

  #hasSeenKey(field: string): boolean {
    return (this.#fieldsWithKeys & this.typed.fields.maskOf([field])) !== 0;
  }

  /** Only fields that other rows have count here. */
  #describeLackInSomeRows(): string | undefined {
    if (!this.#unknownKeys && !this.#synonyms) return undefined;
    const inOtherRows = this.rules.watched.filter(({ sources }) => (sources & this.#fieldsWithValues) !== 0);
    const replacedFields = new Set<string>();
    const newKeys = new KeyList();
    for (const [key, replaced] of [...(this.#unknownKeys ?? []), ...(this.#synonyms ?? [])]) {
      for (const { field } of inOtherRows.filter(({ sources }) => (sources & replaced) !== 0)) {
        replacedFields.add(field);
        newKeys.add([key]);
      }
    }
    if (newKeys.isEmpty) return undefined;
    const rows = `${this.typed.traits.nouns.row}s`;
    return `some ${rows} lack ${[...replacedFields].join(', ')} and have ${newKeys.describe()}, which --field can map`;
  }
}

function mayHoldUserId(key: string, value: unknown): boolean {
  const name = plainName(key);
  if (MENTIONS_A_GUEST.test(name)) return false;
  if (isObject(value)) return MENTIONS_A_USER.test(name) || Object.entries(value).some(namesUser);
  return NAMES_A_USER.test(name) || toInt64(value) !== undefined;
}

const namesUser = ([key, value]: [string, unknown]): boolean => value !== null && MENTIONS_A_USER.test(plainName(key));
