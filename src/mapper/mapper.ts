import { commaItemsOf } from '../config/setting.js';
import { DeclaredReader } from '../input/fields/declared-reader.js';
import { KeyCensus } from '../input/fields/key-census.js';
import { RecordReader } from '../input/fields/record-reader.js';
import { InputReader } from '../input/input-reader.js';
import type { JsonRecord } from '../input/json/parse.js';
import { excerpt, type Fault } from '../input/reject.js';
import { parseFieldMap } from '../input/rows/field-map.js';
import type { RowSink } from '../input/rows/typing-sink.js';
import type { ErasedUsers, UserId } from '../lake/erased.js';
import { erasedUsersOf, type RowContext } from '../stored-rows/row-context.js';
import { type Reject, SegmentWriter } from '../stored-rows/segment-writer.js';
import { tally } from '../stored-rows/segment.js';
import type { Parser } from '../stored-rows/unread.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';

/** Hands what a reader finds to a writer, but for the events that are erased or too old. */
export class Mapper implements RowSink {
  readonly reader: InputReader;
  readonly writer: SegmentWriter;
  readonly census = new KeyCensus();
  readonly declared: DeclaredReader;
  readonly #records: RecordReader;
  readonly #erased: ErasedUsers;
  readonly #storesFromMs: number;
  readonly #storesRecords: boolean;
  /** The text of a reject may hold any field. */
  readonly #mayQuote: boolean;
  /** The keys of objects that `--field` takes a value from, and that may have others. */
  readonly #mappedObjects: string[];
  readonly #timeColumn: number;
  readonly #userColumn: number;

  constructor(
    context: RowContext,
    private readonly kind: InputKind,
    { storesRecords }: Pick<Parser, 'storesRecords'>,
  ) {
    const { schema, settings } = context;
    this.reader = new InputReader(kind, { read: settings.read, schema }, this);
    this.declared = new DeclaredReader(schema, kind, () => this.writer.entry.name);
    this.#records = new RecordReader(this.reader.typed, this.declared, { schema, input: kind, isWhole: storesRecords });
    this.writer = new SegmentWriter(context, kind, this.#records.columns);
    this.#erased = erasedUsersOf(context);
    this.#storesFromMs = settings.storesFromMs;
    this.#storesRecords = storesRecords;
    this.#mayQuote = commaItemsOf(settings.read.omitFields).length === 0;
    const paths = parseFieldMap(schema, settings.read.fields).map(({ theirs }) => theirs.split('.'));
    this.#mappedObjects = paths.filter(({ length }) => length > 1).map(([first]) => first!);
    const names = this.#records.columns.map(({ name }) => name);
    this.#timeColumn = names.indexOf(TIME_COLUMN);
    this.#userColumn = names.indexOf(USER_ID_COLUMN);
  }

  /** Whether the event that the reader holds has a usable time. */
  get hasTime(): boolean {
    return this.reader.typed.fields.valueOrNull(this.#timeColumn) !== null;
  }

  row(row: readonly Value[], record: JsonRecord): void {
    const leftOutAs = this.whyNotStored(row[this.#timeColumn], row[this.#userColumn], record);
    if (leftOutAs) return tally(this.writer.entry, leftOutAs, 1);
    this.#noteKeys(record, true);
    this.writer.push(this.#records.playOrSong(row, record));
  }

  notPlay(record: JsonRecord): void {
    const { entry } = this.writer;
    tally(entry, 'notPlays', 1);
    if (!this.#storesRecords) return this.#noteKeys(record, false);
    const { fields } = this.reader.typed;
    const time = fields.valueOrNull(this.#timeColumn);
    if (time === null) return tally(entry, 'withoutTime', 1);
    if (this.whyNotStored(time, fields.valueOrNull(this.#userColumn), record)) return;
    this.#noteKeys(record, false);
    this.writer.pushOtherEvent(this.#records.otherEvent(record));
  }

  reject({ reason, message, summary }: Fault, record: Buffer, name: string, line: number): void {
    const owner = this.#erased.ownerOfReject(reason, record.toString(), { isAmongSongs: this.kind === 'songs' });
    if (owner === 'erased') return tally(this.writer.entry, 'erased', 1);
    const reject: Reject = { name, line, reason, summary, detail: message.toWellFormed(), text: excerpt(record) };
    this.writer.reject(owner === 'other' && this.#mayQuote ? reject : { ...reject, detail: summary, text: '' });
  }

  pause(): Promise<void> | undefined {
    return this.writer.flushIfFull();
  }

  /** Undefined for a record that is to be stored. The file's entry notes one that is too old. */
  whyNotStored(time: Value | undefined, user: Value | undefined, record: JsonRecord): 'erased' | 'expired' | undefined {
    if (this.kind === 'songs') return undefined;
    if (this.#erased.owns(user as UserId | null, record)) return 'erased';
    if ((time as number) >= this.#storesFromMs) return undefined;
    this.writer.entry.lacksBeforeMs = this.#storesFromMs;
    return 'expired';
  }

  #noteKeys({ value }: JsonRecord, isInRows: boolean): void {
    const { fields } = this.reader.typed;
    if (fields.hasUnknownKeys) this.census.note(value, fields.unknownKeys, isInRows);
    if (fields.hasAliases) this.census.note(value, this.#mappedObjects, isInRows);
  }
}
