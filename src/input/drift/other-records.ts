// Records that were not taken for rows and may be or hold rows; and plays that may be other events.
import { countOf, formatCount } from '../../text.js';
import type { JsonObject } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import type { TypedReader } from '../records.js';
import { KeyList } from '../rows/keys.js';
import { findList, withoutPart } from '../rows/paths.js';
import { holdsEncodedRecord } from './encoded.js';
import { lettersOf, meaningOf } from './event-names.js';
import { findSynonym, looksLikeRow } from './synonyms.js';

/** Keys that say what kind of event a record is, and keys that sometimes do. */
const NAMES_THE_EVENT = /^(event(name|type)?|action|activity|verb)$/;
const MAY_NAME_THE_EVENT = /^(type|kind|name)$/;

export class OtherRecords {
  /** Objects with too few of our fields to be events, and others that seem to hide rows. */
  #nonEvents = 0;
  #nonEventKeys: KeyList | undefined;
  #mayHideRows = false;
  #holdsEncoded = false;
  #listKeys: string[] | undefined;
  /** Events with a song that are not plays, by what the name of their page says. */
  readonly #songsOnPages = { play: 0, other: 0, unknown: 0 };
  #unpagedEvents = 0;
  /** The first key that named the kind of one of those. */
  #eventKey: string | undefined;

  constructor(private readonly typed: TypedReader) {}

  /** A record with a song and no page is a play, though another key may say that it is something else. */
  play(record: JsonObject): void {
    const { fields, playPages } = this.typed;
    if (fields.given('page') !== undefined || !fields.isInUse('page')) return;
    const namesOtherEvent = (key: string): boolean => {
      const name = record[key];
      if (typeof name !== 'string' || name === '' || playPages.includes(name)) return false;
      if (NAMES_THE_EVENT.test(lettersOf(key))) return meaningOf(name) !== 'play';
      return MAY_NAME_THE_EVENT.test(lettersOf(key)) && meaningOf(name) === 'other';
    };
    const key = fields.unknownKeys.find(namesOtherEvent);
    if (key !== undefined) this.#unpagedEvents++;
    this.#eventKey ??= key;
  }

  /** Returns whether it was counted as an event with a song. */
  notPlay(record: JsonObject): boolean {
    const { fields, signs } = this.typed;
    const page = fields.given('page');
    const isEvent = fields.countPresent(signs) >= 2;
    if (!isEvent || (page === undefined && fields.hasUnknownKeys)) this.#lookInside(record, isEvent);
    else if (fields.hasUnknownKeys) this.#lookForList(record);
    if (!isEvent) return false;

    const meaning = page === undefined ? 'play' : typeof page === 'string' ? meaningOf(page) : 'unknown';
    const hasSong = fields.given('song') !== undefined || (meaning === 'play' && this.#isLikelyPlay(record, page));
    if (hasSong) this.#songsOnPages[meaning]++;
    return hasSong;
  }

  /**
   * For what an envelope has beside the contents that were read. Some shippers keep a copy of the record there, so one
   * record is a sign only if the contents gave no row. Returns whether it was counted as a record.
   */
  besideContents(envelope: JsonObject, openedPaths: readonly string[][], gaveRows: boolean): boolean {
    const mayHoldMore = (key: string): boolean =>
      typeof envelope[key] === 'object' && !openedPaths.some((path) => path.length === 1 && path[0] === key);
    if (gaveRows && !Object.keys(envelope).some(mayHoldMore)) return false;
    const rest = (openedPaths.reduce<unknown>(withoutPart, envelope) ?? {}) as JsonObject;
    if (this.#lookForList(rest)) return true;
    const hidesRow = !gaveRows && looksLikeRow(rest);
    if (hidesRow) this.#noteNonEvent(rest, true);
    return hidesRow;
  }

  /** For an event without `song`, whose page is absent or sounds like a play. */
  #isLikelyPlay(record: JsonObject, page: unknown): boolean {
    const { fields, playPages } = this.typed;
    if (fields.given('artist') !== undefined) return true;
    if (typeof page !== 'string') return false;
    if (playPages.some((playPage) => lettersOf(playPage) === lettersOf(page))) return true;
    return findSynonym(record, 'song') !== undefined;
  }

  #lookForList(record: JsonObject): boolean {
    const keys = findList(record, looksLikeRow);
    if (!keys) return false;
    this.#listKeys ??= keys;
    this.#noteNonEvent(record, true);
    return true;
  }

  #lookInside(record: JsonObject, isEvent: boolean): void {
    const text = JSON.stringify(record);
    const holdsEncoded = holdsEncodedRecord(record);
    const mayHideRows =
      this.typed.playPages.some((page) => text.includes(page)) ||
      findSynonym(record, 'song') !== undefined ||
      findList(record, looksLikeRow) !== undefined;
    if (isEvent && !holdsEncoded && !mayHideRows) return;
    this.#holdsEncoded ||= holdsEncoded;
    this.#listKeys ??= findList(record);
    this.#noteNonEvent(record, mayHideRows);
  }

  #noteNonEvent(record: JsonObject, mayHideRows: boolean): void {
    this.#nonEvents++;
    this.#mayHideRows ||= mayHideRows;
    (this.#nonEventKeys ??= new KeyList()).add(Object.keys(record));
  }

  describeNonEvents(records: number): string | undefined {
    if (this.#nonEvents * 2 <= records && !this.#mayHideRows && !this.#holdsEncoded) return undefined;
    const share = `${formatCount(this.#nonEvents)} of ${countOf(records, 'record')}`;
    const keys = `their keys are ${this.#nonEventKeys!.describe()}`;
    return `${share} cannot be told to be ${this.typed.traits.nouns.record}s; ${keys}; ${this.#adviseOnNonEvents()}`;
  }

  #adviseOnNonEvents(): string {
    if (this.#holdsEncoded) return 'some hold base64 or hex, which is not decoded';
    return this.#listKeys ? adviseOnList(this.#listKeys) : '--field maps other keys to ours';
  }

  /**
   * A page that says nothing is suspected at once, unless the user has named the play pages; then it must outnumber them.
   * A page that names another action is suspected only in a document without plays.
   *
   * @param hint What is known of the document's unknown keys.
   */
  describeOtherPages(plays: number, hint: string): string | undefined {
    const { play, unknown, other } = this.#songsOnPages;
    const suspectsUnknown = !this.typed.hasOwnPlayPages || unknown > plays;
    const count = play + (suspectsUnknown ? unknown : 0) + (plays === 0 ? other : 0);
    if (count === 0) return undefined;
    const events = `${countOf(count, 'event')} that may be plays`;
    return `the page is not ${this.typed.playPages.join(' or ')} in ${events}; --play-page names the pages that are${hint}`;
  }

  describeUnpagedEvents(): string | undefined {
    if (this.#eventKey === undefined) return undefined;
    const key = /^[\w-]+$/.test(this.#eventKey) ? this.#eventKey : 'KEY';
    return (
      `${countOf(this.#unpagedEvents, 'event')} with a song and no page counted as a play, though ` +
      `${JSON.stringify(this.#eventKey)} names another kind of event; give --field page=${key}, and --play-page for ` +
      'each kind that is a play'
    );
  }
}
