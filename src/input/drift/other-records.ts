// Records that were not taken for plays and may be plays, and the reverse.
import { countOf, formatCount } from '../../text/format.js';
import type { JsonObject } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import type { TypedReader } from '../records.js';
import { KeyList } from '../rows/keys.js';
import { findList } from '../rows/paths.js';
import { plainName } from '../rows/row-reader.js';
import { holdsEncodedRecord } from './encoded.js';

/** Words in the name of an event that is a play. */
const PLAYING = /play|listen|stream|scrobble|next|track/i;
/** Words in the name of an event that does something else with a song. These outweigh the words above. */
const OTHER_ACTION =
  /like|love|thumb|favou?rite|rate|rating|playlist|queue|save|add|remove|share|download|search|view|click|open|lyrics|skip|pause|stop|seek|complete|finish|ended|error|advert/i;
/** Keys that commonly say what kind of event a record is, as plain names. */
const NAMES_THE_EVENT = /^(event(name|type)?|action|activity|type|kind|verb)$/;
const HAS_KEY_OF_A_PLAY = /"(song|track|artist)(_?(name|title))?\\*":/i;
const MAX_PAGES = 256;

const soundsLikePlay = (name: string): boolean => PLAYING.test(name) && !OTHER_ACTION.test(name);
const lettersOf = (name: string): string => name.replace(/[^\p{L}\p{N}]/gu, '').toLowerCase();

export class OtherRecords {
  /** Objects with too few of our fields to be events. */
  #nonEvents = 0;
  /** The keys of those, and of events without a page that seem to hold a play. */
  #nonEventKeys: KeyList | undefined;
  #mayHoldPlays = false;
  #holdsEncoded = false;
  #listKeys: string[] | undefined;
  #songsOnOtherPages = 0;
  #likelyPlaysOnOtherPages = 0;
  /** Whether a page is a play page but for its punctuation, as `next_song` is. */
  #isRespelt: Map<string, boolean> | undefined;
  #unpagedEvents = 0;
  /** The first key that named the kind of one of those. */
  #eventKey: string | undefined;

  constructor(private readonly typed: TypedReader) {}

  /** A record with a song and no page is a play, though another key may say that it is something else. */
  play(record: JsonObject): void {
    const { fields, playPages } = this.typed;
    if (!fields.isInUse('page') || fields.given('page') !== undefined) return;
    const namesOtherEvent = (key: string): boolean => {
      const name = record[key];
      if (typeof name !== 'string' || name === '' || !NAMES_THE_EVENT.test(plainName(key))) return false;
      return !playPages.includes(name) && !soundsLikePlay(name);
    };
    const key = fields.unknownKeys.find(namesOtherEvent);
    if (key !== undefined) this.#unpagedEvents++;
    this.#eventKey ??= key;
  }

  /** Returns whether it was counted as an event with a song. */
  notPlay(record: JsonObject): boolean {
    const { fields, traits } = this.typed;
    const page = fields.given('page');
    const isEvent = fields.countPresent(traits.signs) >= 2;
    if (!isEvent || (page === undefined && fields.hasUnknownKeys)) this.#lookInside(record, isEvent);
    if (!isEvent) return false;

    const hasSong = fields.given(page === undefined ? 'artist' : 'song') !== undefined;
    const isLikelyPlay = page === undefined ? hasSong : this.#isLikelyPlayPage(page, hasSong);
    if (isLikelyPlay) this.#likelyPlaysOnOtherPages++;
    if (isLikelyPlay || hasSong) this.#songsOnOtherPages++;
    return isLikelyPlay || hasSong;
  }

  /** Once the user has named the play pages, another page must also sound like one. */
  #isLikelyPlayPage(page: unknown, hasSong: boolean): boolean {
    const { fields, playPages, hasOwnPlayPages } = this.typed;
    if (typeof page !== 'string') return hasSong;
    if (hasSong && !hasOwnPlayPages && !OTHER_ACTION.test(page)) return true;
    if ((hasSong || fields.given('artist') !== undefined) && soundsLikePlay(page)) return true;
    // Most events come this far, and a file has few pages, so each is compared once.
    const respelt = (this.#isRespelt ??= new Map<string, boolean>());
    let isRespelt = respelt.get(page);
    if (isRespelt === undefined) {
      isRespelt = playPages.some((playPage) => lettersOf(playPage) === lettersOf(page));
      if (respelt.size < MAX_PAGES) respelt.set(page, isRespelt);
    }
    return isRespelt;
  }

  #lookInside(record: JsonObject, isEvent: boolean): void {
    const text = JSON.stringify(record);
    const holdsEncoded = holdsEncodedRecord(record);
    const holdsPlay = this.typed.playPages.some((page) => text.includes(page)) || this.#hasHiddenSong(record);
    if (isEvent && !holdsEncoded && !holdsPlay) return;
    this.#nonEvents++;
    (this.#nonEventKeys ??= new KeyList()).add(Object.keys(record));
    this.#holdsEncoded ||= holdsEncoded;
    this.#mayHoldPlays ||= holdsPlay;
    this.#listKeys ??= findList(record);
  }

  #hasHiddenSong(record: JsonObject): boolean {
    const unknown = this.typed.fields.unknownKeys.filter((key) => record[key] !== null && record[key] !== '');
    return unknown.some((key) => HAS_KEY_OF_A_PLAY.test(JSON.stringify({ [key]: record[key] })));
  }

  describeNonEvents(records: number): string | undefined {
    if (this.#nonEvents * 2 <= records && !this.#mayHoldPlays && !this.#holdsEncoded) return undefined;
    const share = `${formatCount(this.#nonEvents)} of ${countOf(records, 'record')}`;
    const keys = `their keys are ${this.#nonEventKeys!.describe()}`;
    return `${share} cannot be told to be events; ${keys}; ${this.#adviseOnNonEvents()}`;
  }

  #adviseOnNonEvents(): string {
    if (this.#holdsEncoded) return 'some hold base64 or hex, which is not decoded';
    return this.#listKeys ? adviseOnList(this.#listKeys) : '--field maps other keys to ours';
  }

  /** @param hint What is known of the document's unknown keys. */
  describeOtherPages(plays: number, hint: string): string | undefined {
    const outnumberPlays = this.#songsOnOtherPages > plays && (plays === 0 || !this.typed.hasOwnPlayPages);
    const count = outnumberPlays ? this.#songsOnOtherPages : this.#likelyPlaysOnOtherPages;
    if (count === 0) return undefined;
    const events = `${countOf(count, 'event')} that may be plays`;
    return `the page is not ${this.typed.playPages.join(' or ')} in ${events}; --play-page names the pages that are${hint}`;
  }

  describeUnpagedEvents(): string | undefined {
    if (this.#eventKey === undefined) return undefined;
    return (
      `${countOf(this.#unpagedEvents, 'event')} with a song and no page counted as a play, though "${this.#eventKey}" ` +
      `names another kind of event; give --field page=${this.#eventKey}, and --play-page for each kind that is a play`
    );
  }
}
