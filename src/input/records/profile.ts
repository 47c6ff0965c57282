// The profile of the input: what a mapper counts as it reads. It goes by our own names and by numbers, and never by what
// a producer's words may mean. `drift.ts` turns the counts of each document into its findings. The keys of all documents
// go to the controller, which knows those that the lake has seen.
import { plainName } from '../../config/setting.js';
import { declaredColumnsOf, tablesOf } from '../../tables/schema.js';
import { TIME_COLUMN, type Value } from '../../tables/table.js';
import { withoutPart } from '../fields/paths.js';
import type { Mask } from '../fields/row-reader.js';
import { isPlainMilliseconds } from '../fields/times.js';
import { readTime } from '../fields/values.js';
import { isObject, type JsonObject, type JsonRecord, NOT_LEGACY } from '../json/parse.js';
import { type Fault, LargeObjectFault } from '../reject.js';
import { DocumentCounts, type KeyCounts } from './document-counts.js';
import { findList, type Opened, withoutEnvelopeFields } from './envelopes.js';
import {
  commonType,
  findType,
  type InputProfile,
  KeySurvey,
  listNamedPaths,
  MAX_KNOWN_KEYS,
  MAX_PATH_CHARS,
} from './keys.js';
import type { TypedReader } from './typed-reader.js';

const MAX_KEY_DEPTH = 3;
/** A key with this many values does not name kinds of event. */
export const MAX_EVENT_KINDS = 32;
/** In JSON: a value under our key `song`, `song_id` or `songId`, at any depth, also inside JSON that is held as text. */
const HAS_SONG = /"song(_id|Id)?\\*":(?! ?(null|\\*"\\*"))/;
/** In JSON: hex that is longer than a SHA-512, as any encoded event is. It is not decoded. */
const HAS_HEX = /"(\\\\x)?[\da-f]{129}/i;
/** The same for base64. A path or a digest seldom has both a capital and a digit. */
const HAS_BASE64 = /"(?=[a-z\d+/]{0,64}[A-Z])(?=[A-Za-z+/]{0,64}\d)[A-Za-z\d+/]{65}/;
/** An object with this many keys is as wide as an event. A heartbeat or a server's own line has fewer. */
const KEYS_OF_AN_EVENT = 10;
export const LENGTH_FIELDS = ['length', 'duration', 'msPlayed'];
/** The values of `auth` for a listener who has no id. */
const SIGNED_OUT: unknown[] = ['Logged Out', 'Guest'];
/** Numbers that are no epoch times, such as .NET's ticks, mostly fall before this. */
export const FIRST_LIKELY_YEAR = 2000;
const FIRST_LIKELY_MS = Date.UTC(FIRST_LIKELY_YEAR, 0, 1);
const YEAR_MS = 365.25 * 86_400_000;

/** Each method that counts is for the record that the typed reader holds. */
export class Profiler {
  document = new DocumentCounts();
  readonly #survey: KeySurvey;
  readonly #masks: Record<'userId' | 'page' | 'songOrArtist' | 'length' | 'lengthOrDuration', Mask>;
  readonly #plainPlayPages: string[];
  readonly #timeColumn: number;
  readonly #levelColumn: number;

  constructor(private readonly typed: TypedReader) {
    const { fields, fieldMap, omitted, schema, kind } = typed;
    const mapped = fieldMap.filter(({ field }) => fields.isInUse(field));
    this.#survey = new KeySurvey(listNamedPaths(mapped, declaredColumnsOf(tablesOf(schema, kind)), omitted), omitted);
    this.#masks = {
      userId: fields.toMask(fields.isInUse('userId') ? ['userId'] : []),
      page: fields.toMask(fields.isInUse('page') ? ['page'] : []),
      songOrArtist: fields.toMask(['song', 'artist', 'songId']),
      // Without a song, a `duration` is more often that of a request or of a visit.
      length: fields.toMask(['length']),
      lengthOrDuration: fields.toMask(LENGTH_FIELDS),
    };
    this.#plainPlayPages = typed.playPages.map(toPlainPage);
    this.#timeColumn = typed.findColumn(TIME_COLUMN);
    this.#levelColumn = typed.findColumn('level');
  }

  startDocument(): void {
    for (const key of this.document.keys.values()) this.#survey.addKey(key);
    this.document = new DocumentCounts();
  }

  /** @param isTaken Whether the tables take it. The keys of other records, such as an erased user's, are not named. */
  countRow(row: readonly Value[], record: JsonRecord, isTaken: boolean): void {
    const { document, typed } = this;
    const { fields } = typed;
    this.#survey.findPathsIn(record);
    document.records++;
    document.rows++;
    document.filled |= fields.fieldsWithValues;
    document.keyed |= fields.fieldsWithKeys;
    document.misfitFields |= fields.misfitFields;
    if (isTaken) for (const key of fields.unknownKeys) this.#countKey(key, record.value[key], 1, true);
    if (typed.kind === 'songs') return;

    // A guest has no level, whatever stands in its place.
    const { userId } = this.#masks;
    const level = row[this.#levelColumn] as string | null;
    if ((fields.fieldsWithValues & userId) === userId) {
      if (level !== null && !typed.levels.includes(level)) document.otherLevels++;
    } else if (SIGNED_OUT.includes(fields.given('auth'))) document.keyed |= userId;
    this.#countTime(row[this.#timeColumn] as number);
    this.#countBadTime('registration');
  }

  countOtherEvent(record: JsonRecord, isTaken: boolean): void {
    const { document, typed } = this;
    const { fields } = typed;
    this.#survey.findPathsIn(record);
    document.records++;
    this.#countBadTime('ts');
    this.#countBadTime('registration');
    if (isTaken) for (const key of fields.unknownKeys) this.#countKey(key, record.value[key], 1, false);
    const isEvent = fields.countPresent(typed.signs) >= 2;
    if (!isEvent || fields.unknownKeys.length > 0) this.#searchForRows(withoutEnvelopeFields(record).value, isEvent);
    if (!isEvent) return;

    const filled = this.#findFieldsInside(record.value);
    if (this.#isLikelyPlay(filled)) {
      document.likelyPlays++;
      return;
    }
    if ((filled & this.#masks.songOrArtist) === 0) return;
    document.eventsWithSong++;
    if (filled & this.#masks.lengthOrDuration) document.eventsWithLength++;
  }

  /** @param record Absent if it could not be parsed. */
  countReject(fault: Fault, record?: JsonRecord): void {
    const { document } = this;
    const { fields } = this.typed;
    document.records++;
    document.rejects++;
    document.firstFault ??= fault;
    if (fault instanceof LargeObjectFault) document.firstLargeFault ??= fault;
    if (fault === NOT_LEGACY) document.utf8Rejects++;
    if (!record) return;
    this.#survey.findPathsIn(record);
    if (document.rejectedObjects++ === 0) document.filledInReject = fields.fieldsWithValues;
    for (const key of fields.unknownKeys) {
      if (document.rejectKeys.size >= MAX_KNOWN_KEYS || key.length > MAX_PATH_CHARS) break;
      if (!this.#survey.takenPaths.has(key)) document.rejectKeys.set(key, toSample(record.value[key]));
    }
  }

  /** Some shippers keep a copy of the record beside it, so a lone song there is a sign only if the contents gave no row. */
  countEnvelope(envelope: JsonObject, opened: readonly Opened[], gaveRows: boolean): void {
    const rest = opened.reduce<unknown>((left, { keys }) => withoutPart(left, keys), envelope);
    if (!isObject(rest)) return;
    const listKeys = this.#findListOfRows(rest);
    if (!listKeys && (gaveRows || !HAS_SONG.test(JSON.stringify(rest)))) return;
    this.document.records++;
    this.#countNonEvent(rest, listKeys, true);
  }

  /** Ends the last document. */
  finish(): InputProfile {
    this.startDocument();
    return this.#survey.result();
  }

  #countKey(path: string, value: unknown, depth: number, isInRow: boolean): void {
    if (value === null || value === '' || this.#survey.takenPaths.has(path)) return;
    if (isObject(value) && depth < MAX_KEY_DEPTH) {
      for (const inner in value) this.#countKey(`${path}.${inner}`, value[inner], depth + 1, isInRow);
      return;
    }
    const key = this.document.keys.get(path) ?? this.#addKey(path, value);
    if (!key) return;
    key.type = commonType(key.type, findType(value));
    if (!isInRow) return;

    const { fields } = this.typed;
    const filled = fields.fieldsWithValues;
    const unsettled = filled & ~key.filledBeside;
    const equal = unsettled && this.#findEqual(unsettled, value);
    key.isInRows = true;
    key.filledBeside |= filled & ~equal;
    key.keyedBeside |= fields.fieldsWithKeys & ~equal;
    key.alwaysFilled &= filled;
    const lacksPage = (this.#masks.page & ~filled) !== 0;
    if (lacksPage && typeof value === 'string' && (key.texts ??= new Set()).size < MAX_EVENT_KINDS)
      key.texts.add(toSample(value));
  }

  /** Those of some fields that have this value. While a field is being renamed, some rows have it under both names. */
  #findEqual(some: Mask, value: unknown): Mask {
    const { expectedFields, fields } = this.typed;
    const sample = toSample(value);
    const equal = expectedFields.filter(
      ({ name, sources }) => some & sources && toSample(fields.given(name)) === sample,
    );
    return sample === '' ? 0 : equal.reduce((mask, { sources }) => mask | sources, 0);
  }

  #addKey(path: string, value: unknown): KeyCounts | undefined {
    const { keys } = this.document;
    if (keys.size >= MAX_KNOWN_KEYS || path.length > MAX_PATH_CHARS) {
      this.#survey.hasMoreKeys = true;
      return undefined;
    }
    const masks = { filledBeside: 0, keyedBeside: 0, alwaysFilled: ~0 };
    const key = { path, type: findType(value), isInRows: false, sample: toSample(value), ...masks };
    keys.set(path, key);
    return key;
  }

  #isLikelyPlay(filled: Mask): boolean {
    const { fields } = this.typed;
    const { length, songOrArtist } = this.#masks;
    const page = fields.given('page');
    if (typeof page !== 'string') return false;
    const hasOnlyLength = (filled & length) !== 0 && (filled & songOrArtist) === 0;
    if (hasOnlyLength && fields.unknownKeys.length >= 2) return true;
    const mayHoldSong = (filled & songOrArtist) !== 0 || fields.unknownKeys.length > 0;
    return mayHoldSong && this.#plainPlayPages.includes(toPlainPage(page));
  }

  /** The fields that the event fills, itself or in an object such as `properties`. */
  #findFieldsInside(event: JsonObject): Mask {
    const { fields, probe } = this.typed;
    let filled = fields.fieldsWithValues;
    for (const key of fields.unknownKeys) {
      const value = event[key];
      if (!isObject(value)) continue;
      probe.load({ value, text: '' });
      filled |= probe.fieldsWithValues;
    }
    return filled;
  }

  /** An event with a page is what it says, unless it holds a list of plays. Any other object may be a play in disguise. */
  #searchForRows(record: JsonObject, isEvent: boolean): void {
    const { document } = this;
    const { fields, playPages } = this.typed;
    const listKeys = this.#findListOfRows(record);
    if (listKeys) return this.#countNonEvent(record, listKeys, true);
    if (isEvent && fields.given('page') !== undefined) return;
    const json = JSON.stringify(record);
    const isWide = !isEvent && Object.keys(record).length >= KEYS_OF_AN_EVENT;
    const isUnnamed = isEvent && fields.unknownKeys.length >= 2;
    const hasLength = isUnnamed && fields.countPresent(this.#masks.length) > 0;
    const isEncoded = HAS_HEX.test(json) || HAS_BASE64.test(json);
    const mentionsPlay = HAS_SONG.test(json) || playPages.some((page) => json.includes(page));
    const mayHideRows = isWide || hasLength || isEncoded || mentionsPlay;
    document.holdsEncoded ||= isEncoded;
    if (mayHideRows || !isEvent) this.#countNonEvent(record, findList(record), mayHideRows);
    else if (isUnnamed) {
      document.unnamedEvents++;
      this.#noteKeys(record);
    }
  }

  #findListOfRows(record: JsonObject): string[] | undefined {
    const { probe, rowSigns } = this.typed;
    return findList(record, (value) => {
      probe.load({ value, text: '' });
      return (probe.fieldsWithValues & rowSigns) === rowSigns;
    });
  }

  #countNonEvent(record: JsonObject, listKeys: string[] | undefined, mayHideRows: boolean): void {
    const { document } = this;
    document.nonEvents++;
    document.mayHideRows ||= mayHideRows;
    document.listKeys ??= listKeys;
    this.#noteKeys(record);
  }

  #noteKeys(record: JsonObject): void {
    const keys = this.document.nonEventKeys;
    for (const key in record) if (keys.size < MAX_KNOWN_KEYS && key.length <= MAX_PATH_CHARS) keys.add(key);
  }

  #countTime(ms: number): void {
    const { document } = this;
    const year = Math.floor(ms / YEAR_MS);
    if (ms < FIRST_LIKELY_MS) document.earlyTimes++;
    else if (year !== document.lastYear) document.years.add((document.lastYear = year));
  }

  /** For a time that an event can do without: its `registration`, or the `ts` of one that is no play. */
  #countBadTime(field: string): void {
    const { fields } = this.typed;
    const given = fields.given(field);
    if (given === undefined || (typeof given === 'number' && isPlainMilliseconds(given))) return;
    const expected = readTime(given, fields.timeZone);
    if (typeof expected !== 'string') return;
    const bad = this.document.badTimes.get(field) ?? { count: 0, expected };
    bad.count++;
    this.document.badTimes.set(field, bad);
  }
}

const toPlainPage = (page: string): string => plainName(page).replace(/[ .-]/g, '');

/** A value as text, to be compared or to have its type told. It is empty for a long one, as it is held in memory. */
function toSample(value: unknown): string {
  const text = typeof value === 'string' || typeof value === 'number' ? String(value) : '';
  return text.length <= MAX_PATH_CHARS ? text : '';
}
