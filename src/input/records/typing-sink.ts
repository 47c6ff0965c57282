// Takes the parsed records of one document after another, opens their envelopes, and hands each on as a row, as an event
// that is not a play, or as a reject. The profile counts them on the way.
import { USER_ID_COLUMN, type Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/run-report.js';
import { OmittedFields, Path } from '../fields/paths.js';
import type { RowReader } from '../fields/row-reader.js';
import type { DocumentSink } from '../files/file-reader.js';
import type { EnclosingList, Surroundings } from '../json/large-object.js';
import type { JsonRecord } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import { BadValue, Fault } from '../reject.js';
import { findDrift } from './drift.js';
import {
  collectFields,
  findList,
  inherit,
  type Opened,
  openEnvelope,
  openNamedList,
  withoutEnvelopeFields,
} from './envelopes.js';
import { Profiler } from './profile.js';
import type { TypedReader } from './typed-reader.js';

/** The fields of an envelope that describe its user. */
const USER_TRAITS = new OmittedFields(['traits', 'context.traits', 'firstName', 'lastName', 'gender', 'email']);

/** Its records are without the omitted fields, and the typed reader holds each during the call. */
export interface RowSink {
  /** What follows comes from this file. For one in an archive, the name has the entry's too. */
  open(name: string): void;
  /** Both return whether the tables take the record. The row holds until the call returns. */
  row(row: readonly Value[], record: JsonRecord, line: number): boolean;
  notPlay(record: JsonRecord, line: number): boolean;
  /** @param source A record, or the bytes that are no record. */
  reject(fault: Fault, source: JsonRecord | Buffer, line: number): void;
  /** Called between chunks, so that the sink can write out what it holds. */
  pause(): Promise<void> | undefined;
  /** For each object of over 1 MiB in turn: what an earlier reading has found around its lists, if there was one. */
  nextSurroundings(): Surroundings;
}

export class TypingSink implements DocumentSink {
  readonly profiler: Profiler;
  readonly #namedList: Path | undefined;
  /** The fields that the records of a large list get. */
  readonly #fieldsOfList = new WeakMap<EnclosingList, JsonRecord | undefined>();
  #name = '';

  constructor(
    private readonly typed: TypedReader,
    private readonly sink: RowSink,
    recordsAt: string,
  ) {
    this.profiler = new Profiler(typed);
    this.#namedList = recordsAt === '' ? undefined : new Path(recordsAt);
  }

  open({ name }: { name: string }): void {
    this.#name = name;
    this.sink.open(name);
    this.profiler.startDocument();
  }

  pause(): Promise<void> | undefined {
    return this.sink.pause();
  }

  findings(): Finding[] {
    return findDrift(this.#name, this.profiler.document, this.typed);
  }

  nextSurroundings(): Surroundings {
    return this.sink.nextSurroundings();
  }

  record(record: JsonRecord, line: number, lists?: readonly EnclosingList[]): void {
    if (!lists) return this.#read(record, line, undefined);
    let inherited: JsonRecord | undefined;
    for (const list of lists) {
      if (!this.#fieldsOfList.has(list))
        this.#fieldsOfList.set(list, collectFields(list.envelope, list.keys, this.typed));
      inherited = inherit(this.#fieldsOfList.get(list), inherited);
    }
    this.#read(record, line, inherited);
  }

  reject(fault: Fault, text: Buffer, line: number): void {
    this.profiler.countReject(fault);
    this.sink.reject(fault, text, line);
  }

  /** @param inherited The fields of the envelopes that it came in. They play no part in telling whether it is one too. */
  #read(whole: JsonRecord, line: number, inherited: JsonRecord | undefined): void {
    const { typed, sink, profiler } = this;
    const listed = openNamedList(whole, this.#namedList);
    if (listed && !this.#isRecordItself(whole)) return this.#readContents(whole, listed, line, inherited);
    if (inherited) {
      typed.fields.load(whole);
      if (this.#openIfEnvelope(whole, line, inherited)) return;
    }
    const record = typed.omitted.removeFrom(inherit(whole, inherited && this.#withoutOtherUser(inherited)));
    const row = this.#tryRead(record);
    if (row && !(row instanceof Fault)) return profiler.countRow(row, record, sink.row(row, record, line));
    if (this.#openIfEnvelope(whole, line, inherited)) return;
    if (!row) return profiler.countOtherEvent(record, sink.notPlay(record, line));
    const fault = this.#withAdvice(row, withoutEnvelopeFields(record));
    profiler.countReject(fault, record);
    sink.reject(fault, record, line);
  }

  #tryRead(record: JsonRecord): readonly Value[] | Fault | undefined {
    try {
      return this.typed.read(record);
    } catch (error) {
      if (error instanceof Fault) return error;
      throw error;
    }
  }

  /** An event or a song may have a list of its own where `--records-at` points. Opening that would lose the record. */
  #isRecordItself(record: JsonRecord): boolean {
    const { fields, anchors, signs } = this.typed;
    const row = this.#tryRead(record);
    return row ? !(row instanceof Fault) : fields.countPresent(anchors) > 0 && fields.countPresent(signs) > 2;
  }

  /** For the record that the typed reader holds. */
  #openIfEnvelope(record: JsonRecord, line: number, inherited: JsonRecord | undefined): boolean {
    const { fields, anchors } = this.typed;
    const opened = fields.countPresent(anchors) === 0 ? openEnvelope(record) : undefined;
    if (opened) this.#readContents(record, opened, line, inherited);
    return opened !== undefined;
  }

  #readContents(outer: JsonRecord, opened: readonly Opened[], line: number, inherited: JsonRecord | undefined): void {
    const rowsBefore = this.profiler.document.rows;
    for (const { contents, keys } of opened) {
      const fields = inherit(collectFields(outer, keys, this.typed), inherited);
      for (const inner of contents) {
        if ('value' in inner) this.#read(inner, line, fields);
        else this.reject(inner.fault, Buffer.from(inner.text), line);
      }
    }
    this.profiler.countEnvelope(outer.value, opened, this.profiler.document.rows > rowsBefore);
  }

  /** For the record that the typed reader holds. Erasing the envelope's user would not reach another user's record. */
  #withoutOtherUser(inherited: JsonRecord): JsonRecord {
    const { fields, probe } = this.typed;
    if (fields.given('userId') === undefined) return inherited;
    probe.load(inherited);
    const column = this.typed.findColumn(USER_ID_COLUMN);
    const userIn = (reader: RowReader): unknown => reader.valueOrNull(column) ?? reader.given('userId');
    const isOtherUser = probe.given('userId') !== undefined && userIn(probe) !== userIn(fields);
    return isOtherUser ? USER_TRAITS.removeFrom(inherited) : inherited;
  }

  /** Names the setting that would mend the fault. */
  #withAdvice(fault: Fault, record: JsonRecord): Fault {
    if (fault instanceof BadValue) {
      const { field } = fault;
      if (fault.isObject)
        return fault.withAdvice(`--field ${field}=${fault.key}.KEY would take a value from inside it`);
      if (fault.fitsTextId) return fault.withAdvice('--id-type string keeps ids as text');
      if (this.typed.expectedFields.some(({ name, isRequired }) => isRequired && name === field)) return fault;
      return fault.withAdvice(`if the input has no usable ${field}, give --field ${field}=`);
    }
    const list = fault.reason === 'missing_value' && !record.isListed ? findList(record.value) : undefined;
    return list ? fault.withAdvice(adviseOnList(list)) : fault;
  }
}
