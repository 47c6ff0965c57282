import type { Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/findings.js';
import { Drift, type DriftRules, driftRulesOf } from '../drift/drift.js';
import { OmittedFields } from '../fields/omitted-fields.js';
import type { DocumentSink } from '../files/file-reader.js';
import type { EnclosingList, Surroundings } from '../json/large-object.js';
import type { JsonRecord } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import { requiredFieldsOf, type TypedReader } from '../records.js';
import { BadValue, Fault } from '../reject.js';
import { toInt64 } from '../values.js';
import { envelopeFields, inherit, withoutEnvelopeFields } from './envelope-fields.js';
import { type Opened, openEnvelope, openNamedList } from './envelopes.js';
import { findList, Path } from './paths.js';

/** The fields of an envelope that describe its user. */
const USER_TRAITS = new OmittedFields(['traits', 'context.traits', 'firstName', 'lastName', 'gender', 'email']);

export interface RowSink {
  /** What follows comes from this file. For one in an archive, the name has the entry's too. */
  open(name: string): void;
  /** The row holds until the call returns. The record is without the omitted fields. */
  row(row: readonly Value[], record: JsonRecord, line: number): void;
  notPlay(record: JsonRecord, line: number): void;
  /** @param source The record that the typed reader holds, or the bytes that are no record. */
  reject(fault: Fault, source: JsonRecord | Buffer, line: number): void;
  /** Called between chunks, so that the sink can write out what it holds. */
  pause(): Promise<void> | undefined;
  /** For each object of over 1 MiB in turn: what an earlier reading has found around its lists, if there was one. */
  nextSurroundings(): Surroundings;
}

/** Turns the records of one document after another into rows, opening envelopes on the way. */
export class TypingSink implements DocumentSink {
  readonly #driftRules: DriftRules;
  readonly #namedList: Path | undefined;
  /** The fields that the records of a large list get. */
  readonly #fieldsOfList = new WeakMap<EnclosingList, JsonRecord | undefined>();
  #drift: Drift;
  #document = { name: '' };

  constructor(
    private readonly typed: TypedReader,
    private readonly sink: RowSink,
    recordsAt: string,
    private readonly omitted: OmittedFields,
  ) {
    this.#namedList = recordsAt === '' ? undefined : new Path(recordsAt);
    this.#driftRules = driftRulesOf(typed);
    this.#drift = new Drift(this.#driftRules);
  }

  open(document: { name: string }): void {
    this.#document = document;
    this.sink.open(document.name);
    this.#drift = new Drift(this.#driftRules);
  }

  pause(): Promise<void> | undefined {
    return this.sink.pause();
  }

  findings(): Finding[] {
    return this.#drift.findings(this.#document.name);
  }

  nextSurroundings(): Surroundings {
    return this.sink.nextSurroundings();
  }

  record(record: JsonRecord, line: number, lists?: readonly EnclosingList[]): void {
    if (!lists) return this.#read(record, line, undefined);
    let inherited: JsonRecord | undefined;
    for (const list of lists) {
      if (!this.#fieldsOfList.has(list))
        this.#fieldsOfList.set(list, envelopeFields(list.envelope, list.keys, this.omitted));
      inherited = inherit(this.#fieldsOfList.get(list), inherited);
    }
    this.#read(record, line, inherited);
  }

  /** @param inherited The fields of the envelopes that it came in. They play no part in telling whether it is one too. */
  #read(whole: JsonRecord, line: number, inherited: JsonRecord | undefined): void {
    const listed = openNamedList(whole, this.#namedList);
    if (listed && !this.#isRecordItself(whole)) return this.#readContents(whole, listed, line, inherited);
    if (inherited) {
      this.typed.fields.load(whole);
      if (this.#openIfEnvelope(whole, line, inherited)) return;
    }
    const fields = inherited && this.#withoutOtherUser(inherited);
    const record = this.omitted.removeFrom(inherit(whole, fields));
    let row: readonly Value[] | undefined;
    try {
      row = this.typed.read(record);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      if (!this.#openIfEnvelope(whole, line, inherited))
        this.#rejectRecord(this.#withAdvice(error, withoutEnvelopeFields(record)), record, line);
      return;
    }
    if (row) {
      this.#drift.row(row, record);
      this.sink.row(row, record, line);
    } else if (!this.#openIfEnvelope(whole, line, inherited)) {
      this.#drift.notPlay(withoutEnvelopeFields(record));
      this.sink.notPlay(record, line);
    }
  }

  reject(fault: Fault, text: Buffer, line: number): void {
    this.#drift.reject(fault);
    this.sink.reject(fault, text, line);
  }

  /** For the record that the typed reader holds. Erasing the envelope's user would not reach another user's record. */
  #withoutOtherUser(inherited: JsonRecord): JsonRecord {
    const { fields } = this.typed;
    const ownUser = fields.given('userId');
    if (ownUser === undefined) return inherited;
    fields.load(inherited);
    const envelopeUser = fields.given('userId');
    const isOtherUser = envelopeUser !== undefined && toInt64(envelopeUser) !== toInt64(ownUser);
    return isOtherUser ? USER_TRAITS.removeFrom(inherited) : inherited;
  }

  /** An event or a song may have a list of its own where `--records-at` points. Opening that would lose the record. */
  #isRecordItself(record: JsonRecord): boolean {
    const { fields, anchors, signs, read } = this.typed;
    try {
      return read(record) !== undefined || (fields.countPresent(anchors) > 0 && fields.countPresent(signs) > 2);
    } catch (error) {
      if (error instanceof Fault) return false;
      throw error;
    }
  }

  #rejectRecord(fault: Fault, record: JsonRecord, line: number): void {
    this.#drift.reject(fault, record);
    this.sink.reject(fault, record, line);
  }

  /** Names the setting that would mend the fault, for the record that the typed reader holds. */
  #withAdvice(fault: Fault, record: JsonRecord): Fault {
    if (fault instanceof BadValue) {
      const { field } = fault;
      if (fault.isObject) return fault.withAdvice(`--field ${field}=${field}.KEY would take a value from inside it`);
      if (requiredFieldsOf(this.typed.columns).includes(field)) return fault;
      return fault.withAdvice(`if the input has no usable ${field}, give --field ${field}=`);
    }
    const list = fault.reason === 'missing_value' && !record.isListed ? findList(record.value) : undefined;
    return list ? fault.withAdvice(adviseOnList(list)) : fault;
  }

  /** For the record that the typed reader holds. */
  #openIfEnvelope(record: JsonRecord, line: number, inherited: JsonRecord | undefined): boolean {
    const { fields, anchors } = this.typed;
    const opened = fields.countPresent(anchors) === 0 ? openEnvelope(record) : undefined;
    if (opened) this.#readContents(record, opened, line, inherited);
    return opened !== undefined;
  }

  #readContents(outer: JsonRecord, opened: readonly Opened[], line: number, inherited: JsonRecord | undefined): void {
    const rowsBefore = this.#drift.rows;
    for (const { contents, keys } of opened) {
      const fields = inherit(envelopeFields(outer, keys, this.omitted), inherited);
      for (const inner of contents) {
        if ('value' in inner) this.#read(inner, line, fields);
        else this.reject(inner.fault, Buffer.from(inner.text), line);
      }
    }
    const paths = opened.map(({ keys }) => keys);
    this.#drift.besideContents(outer.value, paths, this.#drift.rows > rowsBefore);
  }
}
