// Clean CSV: the typed columns of each topic, and how a message becomes a row of them or a line among the rejects.
import { addCounts, type Counts } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { UsageError } from '../../errors.js';
import { type FieldColumn, RowReader } from '../../input/fields/row-reader.js';
import type { Message } from '../../input/files/raw-csv.js';
import { parseMessage } from '../../input/json/parse.js';
import { BadValue, excerpt, Fault } from '../../input/reject.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import { dayOf, hourOf, monthOf, weekdayOf, yearOf } from '../../tables/calendar.js';
import { ID_COLUMNS, type IdType, type Value } from '../../tables/table.js';
import { type DrainReport, REPORT_FORMAT } from '../../telemetry/report.js';
import { guardFormula } from '../../text.js';
import { REJECTS } from '../outputs.js';
import { type CsvFile, type NewFile, OpenFiles } from './csv-file.js';
import { chooseIdType, NO_TEXT, NO_VALUE, SAMPLED_MESSAGES, toIdCell } from './ids.js';

type TopicKind = keyof Settings['kafka']['topics'];

/** Other columns are text. */
const TYPES: Record<string, FieldColumn['type']> = {
  timestamp: 'timestamp',
  session_id: 'int64',
  user_id: 'int64',
  registration: 'int64',
  status: 'int32',
  item_in_session: 'int32',
  longitude: 'double',
  latitude: 'double',
  duration: 'double',
  success: 'boolean',
};
/** Other columns have their field's name, as fields match with or without underscores. */
const FIELDS: Record<string, string[]> = {
  timestamp: ['ts'],
  longitude: ['lon'],
  latitude: ['lat'],
  duration: ['duration', 'length'],
};
const LISTENER =
  'level item_in_session city zip state user_agent longitude latitude user_id last_name first_name gender registration';

const columns = (names: string): FieldColumn[] =>
  names.split(' ').map((name) => ({ name, type: TYPES[name] ?? 'string', from: FIELDS[name] ?? [name] }));

/** The columns that come from a message, where ids are numbers. */
export const TOPIC_COLUMNS: Record<TopicKind, FieldColumn[]> = {
  pageViews: columns(`timestamp session_id page auth method status ${LISTENER} artist song duration`),
  listens: columns(`artist song timestamp session_id auth ${LISTENER} duration`),
  auths: columns(`timestamp session_id ${LISTENER} success`),
};
/** They follow each topic's own. */
export const TIME_COLUMNS = ['year', 'month', 'abs_date', 'hour', 'day', 'day_of_week', 'is_weekend', 'second'];

const NO_TIME = TIME_COLUMNS.map((name) => (name === 'abs_date' ? NO_TEXT : NO_VALUE));
const TOMBSTONE = new Fault('tombstone', 'the message has no value');
const TEXT_ID_ADVICE = 'drain --rebuild --id-type string keeps ids as text';
/** A reject's detail is withheld with its text, as it can quote a value. */
export const WITHHELD = { detail: 'withheld, as it may be about an erased user', text: null };

/** The topics that are to be drained. */
export function topicNames({ kafka }: Settings): string[] {
  const names = Object.values(kafka.topics).filter((name) => name !== '');
  if (names.length === 0 || new Set(names).size < names.length)
    throw new UsageError('kafka.topics must name at least one topic, and none twice.');
  return names;
}

export interface Flushed {
  files: NewFile[];
  /** Of these files and all before them. */
  totals: { topics: DrainReport['topics']; byReason: Counts; lacksTextIds?: true };
  /** It is null while none was given and there has been no message. */
  idType: IdType | null;
}

/** Fills clean files and lists of rejects in memory, and counts the messages. */
export class Cleaner {
  readonly #files = new OpenFiles();
  readonly #totals: Flushed['totals'] = { topics: {}, byReason: {} };
  readonly #topics = new Map<string, { columns: FieldColumn[]; reader: RowReader }>();
  /** The first messages, which wait until there are enough of them to choose the type of ids by, or until a flush. */
  readonly #waiting: { topic: string; message: Message }[] = [];
  #idType: IdType | null = null;

  /** @param idType With null, the first messages decide. */
  constructor(
    private readonly settings: Settings,
    private readonly erased: ErasedUsers,
    idType: IdType | null,
  ) {
    if (idType) this.#setIdType(idType);
  }

  get bytes(): number {
    return this.#files.bytes;
  }

  /** @param erased How many more messages there were, which were left out as those of erased users. */
  add(topic: string, messages: readonly Message[], erased: number): void {
    const counts = (this.#totals.topics[topic] ??= { messages: 0, clean: 0, rejected: 0 });
    counts.messages += messages.length;
    if (erased > 0) addCounts(counts, { messages: erased, erased });
    if (this.#idType) return this.#clean(topic, messages);
    for (const message of messages) this.#waiting.push({ topic, message });
    if (this.#waiting.length >= SAMPLED_MESSAGES) this.#cleanWaiting();
  }

  flush(): Flushed {
    if (this.#waiting.length > 0) this.#cleanWaiting();
    return { files: this.#files.closeAll(), totals: this.#totals, idType: this.#idType };
  }

  #setIdType(idType: IdType): void {
    const { kafka, read } = this.settings;
    this.#idType = idType;
    for (const [kind, topic] of Object.entries(kafka.topics)) {
      const columns = TOPIC_COLUMNS[kind as TopicKind].map((column) =>
        ID_COLUMNS.includes(column.name) ? { ...column, type: idType } : column,
      );
      this.#topics.set(topic, { columns, reader: new RowReader(columns, [], [], read.inputTimeZone) });
    }
  }

  #cleanWaiting(): void {
    const waiting = this.#waiting.splice(0);
    const sample = waiting.map(({ message }) => message);
    this.#setIdType(chooseIdType(sample, this.settings.read.legacyEncoding));
    for (const { topic, message } of waiting) this.#clean(topic, [message]);
  }

  #clean(topic: string, messages: readonly Message[]): void {
    const { columns, reader } = this.#topics.get(topic)!;
    const names = columns.map(({ name }) => name);
    const timeAt = names.indexOf('timestamp');
    const findFile = this.#files.byDay('clean', topic, [...names, ...TIME_COLUMNS]);
    const counts = this.#totals.topics[topic]!;
    const values = columns.map((): Value => null);
    for (const message of messages) {
      const fault = this.#parseInto(values, reader, message.value);
      counts[fault ? 'rejected' : 'clean']++;
      const ms = values[timeAt] as number | null;
      if (fault) this.#reject(topic, message, fault);
      else this.#writeRow(findFile(ms), columns, values, ms);
    }
  }

  #parseInto(values: Value[], reader: RowReader, message: Buffer | null): Fault | undefined {
    const record = message ? parseMessage(message, this.settings.read.legacyEncoding) : TOMBSTONE;
    if (record instanceof Fault) return record;
    try {
      reader.load(record);
      reader.fill(values);
      return undefined;
    } catch (error) {
      if (error instanceof BadValue && error.isTextId) this.#totals.lacksTextIds = true;
      if (error instanceof BadValue && error.fitsTextId) return error.withAdvice(TEXT_ID_ADVICE);
      if (error instanceof Fault) return error;
      throw error;
    }
  }

  #writeRow(file: CsvFile, columns: FieldColumn[], values: Value[], ms: number | null): void {
    const { guardFormulas } = this.settings.drain;
    for (let column = 0; column < values.length; column++) {
      const cell = values[column] as Value;
      const { name, type } = columns[column]!;
      if (cell === null) file.text(type === 'string' ? NO_TEXT : NO_VALUE);
      else if (type === 'boolean') file.text(cell === 1 ? 'true' : 'false');
      else if (typeof cell !== 'string') file.number(cell);
      else if (this.#idType === 'string' && ID_COLUMNS.includes(name)) file.text(toIdCell(cell, guardFormulas));
      else file.text(guardFormulas ? guardFormula(cell) : cell);
    }
    if (ms === null) return file.row(NO_TIME);
    file.number(yearOf(ms));
    file.number(monthOf(ms));
    file.time(ms);
    file.number(hourOf(ms));
    file.number(dayOf(ms));
    file.number(weekdayOf(ms));
    file.text(weekdayOf(ms) > 5 ? 'true' : 'false');
    file.number(Math.floor(ms / 1000) % 60);
    file.endRow();
  }

  /** The offset is exact as a number: a million messages a second would take 285 years to pass 2^53. */
  #reject(topic: string, { partition, offset, value }: Message, { reason, message }: Fault): void {
    const text = value && excerpt(value);
    const mayBeShown = !text || this.erased.ownerOfReject(reason, text) === 'other';
    const shown = mayBeShown ? { detail: message.toWellFormed(), text } : WITHHELD;
    const reject = { topic, partition, offset: Number(offset), reason, ...shown, format: REPORT_FORMAT };
    this.#files.open('raw', `${REJECTS}/${topic}`).verbatim(`${JSON.stringify(reject)}\n`);
    addCounts(this.#totals.byReason, { [reason]: 1 });
  }
}
