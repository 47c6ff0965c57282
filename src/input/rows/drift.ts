import type { Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/findings.js';
import { countOf, formatCount } from '../../text/format.js';
import type { JsonRecord } from '../json/parse.js';
import type { TypedReader } from '../records.js';
import type { Fault } from '../reject.js';
import { KeyList } from './keys.js';
import { plainName } from './row-reader.js';

const END_OF_1970_MS = Date.UTC(1971, 0, 1);
const LIKE_NEXT_SONG = /^[\W_]*next[\W_]*song[\W_]*$/i;
/** Most songs have no value for these, so a file without any says nothing. */
const OFTEN_EMPTY = ['artist_location', 'artist_latitude', 'artist_longitude'];

/** What is worked out once for all the documents of a kind. */
export interface Watch {
  typed: TypedReader;
  timeColumn: number;
  /** The columns that some row of each document should fill. */
  filledColumns: readonly number[];
  /** As plain names. */
  unusedKeys: ReadonlySet<string>;
}

export function watchOf(typed: TypedReader): Watch {
  const { columns, traits } = typed;
  return {
    typed,
    timeColumn: columns.findIndex(({ type }) => type === 'timestamp'),
    filledColumns: [...columns.keys()].filter((column) => !OFTEN_EMPTY.includes(columns[column]!.from![0]!)),
    unusedKeys: new Set(traits.unused.map(plainName)),
  };
}

/** Follows the records of one document, for signs that its producer has changed what it writes. */
export class Drift {
  #rows = 0;
  #rowsIn1970 = 0;
  #notPlays = 0;
  #songsOnOtherPages = 0;
  #hasMisspeltPage = false;
  #strangers = 0;
  #strangerMentionsPlay = false;
  #rejects = 0;
  #rejectedRows = 0;
  #firstFault: Fault | undefined;
  /** The columns that no row has filled yet. */
  #empty: readonly number[];
  #lastShape = -1;
  #unknownKeys: KeyList | undefined;
  #strangersKeys: KeyList | undefined;
  /** Those of the traits' `mayBeEmpty` that were seen as keys. */
  #seenKeys: readonly string[] = [];

  constructor(private readonly watch: Watch) {
    this.#empty = watch.filledColumns;
  }

  row(row: readonly Value[], record: JsonRecord): void {
    this.#rows++;
    const { timeColumn } = this.watch;
    if (timeColumn >= 0 && (row[timeColumn] as number) < END_OF_1970_MS) this.#rowsIn1970++;
    if (this.#empty.length === 0) return;
    const isEmpty = (column: number): boolean => row[column] === null;
    if (!this.#empty.every(isEmpty)) this.#empty = this.#empty.filter(isEmpty);
    if (this.#empty.length > 0) this.#noteKeys(record);
  }

  /** For the record that the typed reader has just passed over. */
  notPlay(record: JsonRecord): void {
    const { fields, traits } = this.watch.typed;
    if (fields.countPresent(traits.signs) < 2) return this.#noteStranger(record);
    this.#notPlays++;
    const page = fields.given('page');
    if (typeof page === 'string' && LIKE_NEXT_SONG.test(page)) this.#hasMisspeltPage = true;
    else if (page !== undefined && fields.given('song') === undefined) return;
    else if (page === undefined && fields.given('artist') === undefined) return;
    this.#songsOnOtherPages++;
    this.#noteKeys(record);
  }

  /** @param record Absent if it could not be parsed. */
  reject(fault: Fault, record?: JsonRecord): void {
    this.#rejects++;
    this.#firstFault ??= fault;
    if (!record) return;
    this.#rejectedRows++;
    this.#noteKeys(record);
  }

  findings(file: string): Finding[] {
    if (this.#rows === this.#records && this.#rowsIn1970 === 0 && this.#empty.length === 0) return [];
    const causes = {
      not_events: this.#describeStrangers(),
      not_plays: this.#describeOtherPages(),
      missing_field: this.#describeLack(),
      mostly_rejected: this.#describeRejects(),
      early_time: this.#describeEarlyTimes(),
    };
    const findings: Finding[] = [];
    for (const [kind, cause] of Object.entries(causes)) if (cause !== undefined) findings.push({ kind, file, cause });
    return findings;
  }

  get #records(): number {
    return this.#rows + this.#notPlays + this.#strangers + this.#rejects;
  }

  #noteStranger({ value }: JsonRecord): void {
    this.#strangers++;
    this.#strangerMentionsPlay ||= JSON.stringify(value).includes('NextSong');
    (this.#strangersKeys ??= new KeyList()).add(Object.keys(value));
  }

  #noteKeys({ value }: JsonRecord): void {
    const { typed, unusedKeys } = this.watch;
    if (this.#lastShape === typed.fields.shape) return;
    this.#lastShape = typed.fields.shape;
    const keys = Object.keys(value);
    const unknown = keys.filter((key) => !typed.fields.takes(key) && !unusedKeys.has(plainName(key)));
    if (unknown.length > 0) (this.#unknownKeys ??= new KeyList()).add(unknown);
    const isSeen = (field: string): boolean =>
      this.#seenKeys.includes(field) || keys.some((key) => plainName(key) === plainName(field));
    this.#seenKeys = typed.traits.mayBeEmpty.filter(isSeen);
  }

  #describeStrangers(): string | undefined {
    if (this.#strangers * 2 <= this.#records && !this.#strangerMentionsPlay) return undefined;
    const share = `${formatCount(this.#strangers)} of ${countOf(this.#records, 'record')}`;
    return `${share} cannot be told to be events; their keys are ${this.#strangersKeys!.describe()}`;
  }

  #describeOtherPages(): string | undefined {
    if (this.#songsOnOtherPages <= this.#rows && !this.#hasMisspeltPage) return undefined;
    const events = countOf(this.#songsOnOtherPages, 'event');
    return `the page is not NextSong in ${events} that may be plays${this.#hint()}`;
  }

  #describeLack(): string | undefined {
    if (this.#rows === 0 || this.#empty.length === 0) return undefined;
    const { columns, traits } = this.watch.typed;
    const isNeeded = (field: string): boolean => traits.expected.includes(field) && !this.#seenKeys.includes(field);
    const empty = [...new Set(this.#empty.map((column) => columns[column]!.from![0]!))];
    // An unknown key may be any of the empty fields under a new name.
    const others = this.#unknownKeys ? empty.filter((field) => !isNeeded(field)) : [];
    const lacking = [...empty.filter(isNeeded), ...others];
    return lacking.length === 0 ? undefined : `no ${traits.nouns.row} has ${lacking.join(', ')}${this.#hint()}`;
  }

  #describeRejects(): string | undefined {
    if (this.#rejects * 2 <= this.#records && this.#rejectedRows <= this.#rows) return undefined;
    const share = `${formatCount(this.#rejects)} of ${countOf(this.#records, 'record')}`;
    const verb = this.#rejects === 1 ? 'was' : 'were';
    return `${share} ${verb} rejected, the first because ${this.#firstFault!.summary}${this.#hint()}`;
  }

  #describeEarlyTimes(): string | undefined {
    if (this.#rowsIn1970 === 0) return undefined;
    return `the time of ${countOf(this.#rowsIn1970, 'play')} falls in 1970, so ts may be unset or not a time`;
  }

  #hint(): string {
    return this.#unknownKeys ? `; the unknown keys are ${this.#unknownKeys.describe()}, which --field can map` : '';
  }
}
