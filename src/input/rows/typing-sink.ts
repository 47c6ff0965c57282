import type { Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/findings.js';
import { Drift, type DriftRules, driftRulesOf } from '../drift/drift.js';
import type { OmittedFields } from '../fields/omitted-fields.js';
import type { DocumentSink } from '../files/documents.js';
import type { JsonRecord } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import { requiredFieldsOf, type TypedReader } from '../records.js';
import { BadValue, Fault } from '../reject.js';
import { type Opened, openEnvelope, openNamedList } from './envelopes.js';
import { findList } from './paths.js';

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
}

/** Turns the records of one document after another into rows, opening envelopes on the way. */
export class TypingSink implements DocumentSink {
  readonly #driftRules: DriftRules;
  #drift: Drift;
  #document = { name: '' };

  constructor(
    private readonly typed: TypedReader,
    private readonly sink: RowSink,
    private readonly recordsAt: string,
    private readonly omitted: OmittedFields,
  ) {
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

  record(whole: JsonRecord, line: number): void {
    const listed = openNamedList(whole, this.recordsAt);
    if (listed && !this.#isRecordItself(whole)) return this.#readContents(whole, listed, line);
    const record = this.omitted.removeFrom(whole);
    let row: readonly Value[] | undefined;
    try {
      row = this.typed.read(record);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      if (!this.#openIfEnvelope(whole, line)) this.#rejectRecord(this.#withAdvice(error, record), record, line);
      return;
    }
    if (row) {
      this.#drift.row(row, record);
      this.sink.row(row, record, line);
    } else if (!this.#openIfEnvelope(whole, line)) {
      this.#drift.notPlay(record);
      this.sink.notPlay(record, line);
    }
  }

  reject(fault: Fault, text: Buffer, line: number): void {
    this.#drift.reject(fault);
    this.sink.reject(fault, text, line);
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
  #openIfEnvelope(record: JsonRecord, line: number): boolean {
    const { fields, anchors } = this.typed;
    const opened = fields.countPresent(anchors) === 0 ? openEnvelope(record) : undefined;
    if (opened) this.#readContents(record, opened, line);
    return opened !== undefined;
  }

  #readContents(outer: JsonRecord, { contents, paths }: Opened, line: number): void {
    const rowsBefore = this.#drift.rows;
    for (const inner of contents) {
      if ('value' in inner) this.record(inner, line);
      else this.reject(inner.fault, Buffer.from(inner.text), line);
    }
    this.#drift.besideContents(outer.value, paths, this.#drift.rows > rowsBefore);
  }
}
