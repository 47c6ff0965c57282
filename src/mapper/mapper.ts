// Decides what becomes of each record that a reader finds: a stored row, a stored reject, or nothing if its user is erased
// or it is too old. Parsing, remapping and the import of tables all hand their records to this one class.
import { isUtf8 } from 'node:buffer';
import { InputReader } from '../input/input-reader.js';
import type { Surroundings } from '../input/json/large-object.js';
import { jsonAsWritten, type JsonRecord } from '../input/json/parse.js';
import { DeclaredReader } from '../input/records/declared-reader.js';
import { keysOfField } from '../input/records/typed-reader.js';
import type { RowSink } from '../input/records/typing-sink.js';
import { WholeRecordReader } from '../input/records/whole-record.js';
import { Fault } from '../input/reject.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import { ErasedUsers, type UserId } from '../ledger/erased-users.js';
import type { RowContext, RowSettings } from '../ledger/row-files/mapping.js';
import { RejectScrubber } from '../ledger/row-files/row-filter.js';
import { SegmentWriter } from '../ledger/row-files/segment-writer.js';
import { tally } from '../ledger/segment.js';
import { PLACEHOLDER } from '../tables/events.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';
import { Anonymizer } from './anonymize.js';
import { TwinCounter } from './twins.js';

export const UNREADABLE = new Fault('unreadable', 'its file is damaged, so its values cannot be trusted');
const FUTURE = new Fault('future', 'ts lies too far ahead of the clock (checks.maxAheadHours)');
const NO_TIME = { reason: 'no_time', message: '', summary: 'it has no usable time' };
const ERASED_USER = { reason: 'erased_user', message: '', summary: 'it has the id of an erased user' };
const NO_ROW: readonly Value[] = [];

/** Why no table takes a record. */
export type RejectCause = Pick<Fault, 'message' | 'summary'> & { reason: string };

export interface MapperOptions {
  /** The records come from the lake, which has no other copy. Only an erasure may then remove one. */
  areStored?: boolean;
  /** The documents whose records are all rejected. */
  damaged?: ReadonlySet<string>;
  /** For each document, those of its objects of over 1 MiB. A mapper fills them in. */
  surroundings?: Map<string, Surroundings[]>;
}

export class Mapper implements RowSink {
  readonly reader: InputReader;
  readonly writer: SegmentWriter;
  readonly declared: DeclaredReader;
  /** Retention counts from this time for a record that has none. It is that of the event before it, or else now. */
  lastTimeMs: number;
  /** Whose the stored record was that comes next. A refused run may have read that from another key. */
  storedUser: UserId | null = null;
  /** Its value in `TWIN_COLUMN`. */
  storedTwin = 0;
  readonly #twins: TwinCounter | undefined;
  #anonymizer: Anonymizer | undefined;
  readonly #settings: RowSettings;
  readonly #records: WholeRecordReader;
  readonly #erased: ErasedUsers;
  /** Those of them whose records this mapper removes. */
  readonly #removed: ErasedUsers;
  /** Whether the user's id is read from a key by which users were erased. */
  readonly #readsErasedKey: boolean;
  readonly #scrubber: RejectScrubber;
  /** How many objects of over 1 MiB each document has had so far. */
  readonly #largeObjects = new Map<string, number>();
  readonly #timeColumn: number;
  readonly #userColumn: number;
  #document = { name: '', isDamaged: false };

  constructor(
    private readonly context: RowContext,
    private readonly kind: InputKind,
    private readonly options: MapperOptions = {},
  ) {
    const { schema, settings } = context;
    this.reader = new InputReader(kind, { read: settings.read, schema }, this);
    const { typed } = this.reader;
    this.declared = new DeclaredReader(typed, () => this.writer);
    this.#records = new WholeRecordReader(typed, this.declared);
    this.writer = new SegmentWriter(context, kind, this.#records.columns);
    this.lastTimeMs = settings.nowMs;
    this.#settings = settings;
    this.#erased = new ErasedUsers(settings.erased, settings.erasedBy);
    this.#removed = options.areStored ? new ErasedUsers(settings.erasing, settings.erasedBy) : this.#erased;
    this.#readsErasedKey = keysOfField(typed.fieldMap, 'userId').every((key) =>
      settings.erasedBy.userIdKeys.includes(key),
    );
    this.#scrubber = new RejectScrubber(this.#removed, settings.read.omitFields, kind);
    const names = this.#records.columns.map(({ name }) => name);
    if (kind === 'logs' && !typed.omitted.isEmpty)
      this.#twins = new TwinCounter(new DuplicateRule(schema, settings.read), names);
    this.#timeColumn = names.indexOf(TIME_COLUMN);
    this.#userColumn = names.indexOf(USER_ID_COLUMN);
  }

  open(name: string): void {
    this.#document = { name, isDamaged: this.options.damaged?.has(name) ?? false };
  }

  nextSurroundings(): Surroundings {
    const { name } = this.#document;
    const index = this.#largeObjects.get(name) ?? 0;
    const ofDocument = this.options.surroundings?.get(name) ?? [];
    this.#largeObjects.set(name, index + 1);
    this.options.surroundings?.set(name, ofDocument);
    return (ofDocument[index] ??= {});
  }

  row(row: readonly Value[], record: JsonRecord, line: number): boolean {
    if (this.#document.isDamaged) return this.#leaveOut(UNREADABLE, record, line);
    if (this.kind === 'logs') {
      const time = row[this.#timeColumn] as number;
      const cause = this.#judge(time, row[this.#userColumn]!, record);
      if (cause === 'erased') return this.#anonymizeOrErase(row, record, line);
      if (cause) return this.#leaveOut(cause, record, line);
    }
    const whole = this.#readWhole(record, row, line);
    if (this.options.areStored && row[0] === PLACEHOLDER) this.writer.pushOther(whole);
    else this.writer.push(whole);
    return true;
  }

  notPlay(record: JsonRecord, line: number): boolean {
    if (this.#document.isDamaged) return this.#leaveOut(UNREADABLE, record, line);
    const { time, user } = this.#timeAndUser();
    const cause = time === null ? NO_TIME : this.#judge(time, user, record);
    if (cause !== FUTURE && cause !== ERASED_USER) tally(this.writer.entry, 'notPlays', 1);
    if (typeof cause === 'object') this.reject(cause, record, line);
    if (cause) return false;
    if (this.reader.typed.hasTextId()) tally(this.writer.entry, 'textIds', 1);
    this.writer.pushOther(this.#readWhole(record, NO_ROW, line));
    return true;
  }

  /** For a play of an erased user. */
  #anonymizeOrErase(row: readonly Value[], record: JsonRecord, line: number): boolean {
    const id = this.#findRemovedId(row[this.#userColumn]!, record)!;
    const cause = this.#removed.keepsPlaysOf(id, 'stored')
      ? this.#judgeTime(row[this.#timeColumn] as number)
      : 'erased';
    if (cause) return this.#leaveOut(cause, record, line);
    this.#anonymizer ??= new Anonymizer(this.context, this.writer);
    this.#anonymizer.push(record, this.#readWhole(record, row, line), this.reader.typed.fields);
    return true;
  }

  #leaveOut(cause: 'erased' | 'expired' | RejectCause, record: JsonRecord, line: number): false {
    if (typeof cause === 'string') tally(this.writer.entry, cause, 1);
    else this.reject(cause, record, line);
    return false;
  }

  #readWhole(record: JsonRecord, row: readonly Value[], line: number): readonly Value[] {
    const { writer, storedTwin } = this;
    const { name } = this.#document;
    writer.line = line || null;
    writer.document = name === writer.entry.name ? null : name;
    const whole = this.#records.read(record, row);
    writer.twin = this.#twins?.assign(writer.file, whole, record, storedTwin) ?? storedTwin;
    return whole;
  }

  reject(given: RejectCause, source: JsonRecord | Buffer, line: number): void {
    const { entry } = this.writer;
    const { nowMs, storesFromMs } = this.#settings;
    const cause = this.#document.isDamaged ? UNREADABLE : given;
    const record = Buffer.isBuffer(source) ? undefined : source;
    const isEvent = this.kind === 'logs';
    const { time: ownTime, user } = record && isEvent ? this.#timeAndUser() : { time: null, user: null };
    const writtenUser = record && isEvent ? this.#noteSpelling(user) : null;
    const time = isEvent ? Math.min(ownTime ?? this.lastTimeMs, nowMs) : null;
    const isBytes = Buffer.isBuffer(source) && !isUtf8(source);
    const whole = Buffer.isBuffer(source)
      ? source.toString(isBytes ? 'latin1' : 'utf8').trimEnd()
      : this.#toText(source);
    const text = record && this.#isRemoved(user, record) ? undefined : this.#scrubber.scrub(whole);

    if (text === undefined || (time ?? Infinity) < storesFromMs) {
      if (text !== undefined) entry.lacksBeforeMs = storesFromMs;
      if (cause !== NO_TIME) tally(entry, text === undefined ? 'erased' : 'expired', 1);
      return;
    }
    if (ownTime !== null && this.reader.typed.hasTextId()) tally(entry, 'textIds', 1);
    if (cause === FUTURE) entry.firstFutureMs = Math.min(entry.firstFutureMs ?? Infinity, ownTime!);
    const { reason, summary, message } = cause;
    const detail = text === whole && message ? message.toWellFormed() : null;
    const { name } = this.#document;
    this.writer.pushReject({
      time,
      user: writtenUser,
      name,
      line: line || null,
      reason,
      detail,
      summary,
      text,
      isBytes,
    });
  }

  pause(): Promise<void> | undefined {
    return this.writer.flushIfFull();
  }

  /** Undefined for an event that the tables take. A count's name for one that is not stored at all. */
  #judge(time: number, user: UserId | null, record: JsonRecord): 'erased' | 'expired' | RejectCause | undefined {
    this.#noteSpelling(user);
    if (!this.#erased.isEmpty) {
      if (this.#isRemoved(user, record)) return 'erased';
      if (this.#erased.has(user) || (user === null && this.#erased.isNamedBy(record))) return ERASED_USER;
    }
    return this.#judgeTime(time);
  }

  #judgeTime(time: number): 'expired' | RejectCause | undefined {
    const { futureFromMs, storesFromMs } = this.#settings;
    if (time >= futureFromMs) return FUTURE;
    this.lastTimeMs = time;
    if (time >= storesFromMs) return undefined;
    this.writer.entry.lacksBeforeMs = storesFromMs;
    return 'expired';
  }

  #isRemoved(user: UserId | null, record: JsonRecord): boolean {
    return this.#findRemovedId(user, record) !== undefined;
  }

  /**
   * A wrong `--field` can give anyone an erased id, and can hide one. So the keys by which users were erased decide.
   * The id that a record was stored with counts too, if those keys give none.
   */
  #findRemovedId(user: UserId | null, record: JsonRecord): UserId | undefined {
    const removed = this.#removed;
    if (removed.isEmpty) return undefined;
    const idUnderKeys = (): UserId | null | undefined =>
      removed.hasIdIn(record) ? removed.findIdIn(record) : this.storedUser;
    const id = this.#readsErasedKey && user !== null ? this.#findSpelling(user) : idUnderKeys();
    return removed.has(id) ? id! : undefined;
  }

  /** The user's id as the reader's event has it. In a lake of numbers that may be `007` for 7, or a text for none. */
  #findSpelling(user: UserId | null): UserId | null {
    const { fields } = this.reader.typed;
    const given = fields.usualRow ? undefined : fields.given('userId');
    const isOther = typeof given === 'string' && given !== String(user) && given.trim() !== '' && given.isWellFormed();
    return isOther ? given : user;
  }

  /** The same, and tells the entry of a number that is not in its plain digits. */
  #noteSpelling(user: UserId | null): UserId | null {
    const written = this.#findSpelling(user);
    if (user !== null && written !== user) this.writer.entry.hasRespelledIds = true;
    return written;
  }

  /** Of the event that the reader holds. */
  #timeAndUser(): { time: number | null; user: UserId | null } {
    const { fields } = this.reader.typed;
    return {
      time: fields.valueOrNull(this.#timeColumn) as number | null,
      user: fields.valueOrNull(this.#userColumn),
    };
  }

  /** The text as it arrived, unless the record is only a part of that, or has gained or lost fields. */
  #toText(record: JsonRecord): string {
    const isAsArrived = !record.readDigits && this.reader.typed.omitted.isEmpty;
    return isAsArrived ? record.text.trimEnd() : jsonAsWritten(record, [], record.value);
  }
}
