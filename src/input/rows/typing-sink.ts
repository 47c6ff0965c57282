import type { Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/findings.js';
import type { DocumentSink } from '../files/documents.js';
import type { JsonRecord } from '../json/parse.js';
import type { TypedReader } from '../records.js';
import { Fault } from '../reject.js';
import { Drift, type Watch, watchOf } from './drift.js';
import { openEnvelope } from './envelopes.js';

export interface RowSink {
  /** The row holds until the call returns. */
  row(row: readonly Value[]): void;
  notPlay(): void;
  /** @param file The file's full name, with the entry's for a file in an archive. */
  reject(fault: Fault, text: Buffer, file: string, line: number): void;
  /** Called between chunks, so that the sink can write out what it holds. */
  pause(): Promise<void> | undefined;
}

/** Turns the records of one document after another into rows, opening envelopes on the way. */
export class TypingSink implements DocumentSink {
  /** See FileOutcome. */
  excused = 0;
  readonly #watch: Watch;
  #drift: Drift;
  #document = { name: '', isPromised: true };

  constructor(
    private readonly typed: TypedReader,
    private readonly sink: RowSink,
  ) {
    this.#watch = watchOf(typed);
    this.#drift = new Drift(this.#watch);
  }

  open(document: { name: string; isPromised: boolean }): void {
    this.#document = document;
    this.#drift = new Drift(this.#watch);
  }

  pause(): Promise<void> | undefined {
    return this.sink.pause();
  }

  findings(): Finding[] {
    return this.#drift.findings(this.#document.name);
  }

  record(record: JsonRecord, line: number): void {
    let row: readonly Value[] | undefined;
    try {
      row = this.typed.read(record);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      if (!this.#openIfEnvelope(record, line)) this.#rejectRecord(error, record, line);
      return;
    }
    if (row) {
      this.#drift.row(row, record);
      this.sink.row(row);
    } else if (!this.#openIfEnvelope(record, line)) {
      this.#drift.notPlay(record);
      this.sink.notPlay();
    }
  }

  reject(fault: Fault, text: Buffer, line: number): void {
    if (!this.#document.isPromised) this.excused++;
    this.#drift.reject(fault);
    this.sink.reject(fault, text, this.#document.name, line);
  }

  #rejectRecord(fault: Fault, record: JsonRecord, line: number): void {
    if (!this.#document.isPromised || record.depth) this.excused++;
    this.#drift.reject(fault, record);
    const text = record.path ? JSON.stringify(record.value) : record.text;
    this.sink.reject(fault, Buffer.from(text), this.#document.name, line);
  }

  /** For the record that the typed reader holds. */
  #openIfEnvelope(record: JsonRecord, line: number): boolean {
    const { fields, traits } = this.typed;
    const contents = fields.countPresent(traits.anchors) === 0 ? openEnvelope(record) : undefined;
    if (!contents) return false;
    for (const inner of contents) {
      if ('value' in inner) this.record(inner, line);
      else {
        if (this.#document.isPromised) this.excused++;
        this.reject(inner.fault, Buffer.from(inner.text), line);
      }
    }
    return true;
  }
}
