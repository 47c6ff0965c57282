// Drift is a change in what a producer writes. It often reaches only a part of a file, as when an app is rolled out in
// stages. Each record of a document is shown to three observers, and what they noticed becomes its findings.
import type { Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/run-report.js';
import { countOf, formatCount } from '../../text.js';
import type { JsonObject, JsonRecord } from '../json/parse.js';
import type { TypedReader } from '../records.js';
import { type Fault, LargeObjectFault } from '../reject.js';
import { type FieldRules, fieldRulesOf, MissingFields } from './missing-fields.js';
import { OtherRecords } from './other-records.js';
import { UnusualValues, type ValueRules, valueRulesOf } from './unusual-values.js';

/** What is worked out once for all the documents of a kind. */
export interface DriftRules {
  typed: TypedReader;
  fields: FieldRules;
  values: ValueRules;
}

export const driftRulesOf = (typed: TypedReader): DriftRules => ({
  typed,
  fields: fieldRulesOf(typed),
  values: valueRulesOf(typed),
});

/** Follows one document. Each method is for the record that the typed reader holds. */
export class Drift {
  rows = 0;
  readonly #fields: MissingFields;
  readonly #values: UnusualValues;
  readonly #others: OtherRecords;
  #records = 0;
  #rejects = 0;
  #rejectedRows = 0;
  #firstFault: Fault | undefined;
  #firstLargeFault: Fault | undefined;

  constructor(private readonly rules: DriftRules) {
    this.#fields = new MissingFields(rules.typed, rules.fields);
    this.#values = new UnusualValues(rules.values);
    this.#others = new OtherRecords(rules.typed);
  }

  row(row: readonly Value[], record: JsonRecord): void {
    this.#records++;
    this.rows++;
    this.#values.row(row);
    this.#values.optionalTime(this.rules.typed.fields, 'registration');
    this.#fields.row(row, record.value);
    if (this.rules.typed.fields.hasUnknownKeys) this.#others.play(record.value);
  }

  notPlay(record: JsonRecord): void {
    this.#records++;
    this.#values.optionalTime(this.rules.typed.fields, 'ts');
    this.#values.optionalTime(this.rules.typed.fields, 'registration');
    const hasSong = this.#others.notPlay(record.value);
    if (hasSong) this.#fields.noteKeys();
  }

  /** For what an envelope has beside the records that were read from it. */
  besideContents(envelope: JsonObject, openedPaths: readonly string[][], gaveRows: boolean): void {
    if (this.#others.besideContents(envelope, openedPaths, gaveRows)) this.#records++;
  }

  /** @param record Absent if it could not be parsed. */
  reject(fault: Fault, record?: JsonRecord): void {
    this.#records++;
    this.#rejects++;
    this.#firstFault ??= fault;
    if (fault instanceof LargeObjectFault) this.#firstLargeFault ??= fault;
    if (!record) return;
    this.#rejectedRows++;
    this.#fields.noteKeys();
  }

  findings(file: string): Finding[] {
    const findings: Finding[] = [];
    const add = (kind: string, cause: string | undefined): void => {
      if (cause !== undefined) findings.push({ kind, file, cause });
    };
    add('not_events', this.#others.describeNonEvents(this.#records));
    add('not_plays', this.#others.describeOtherPages(this.rows, this.#fields.hint));
    add('no_page', this.#others.describeUnpagedEvents());
    add('missing_field', this.rows > 0 ? this.#fields.describe() : undefined);
    add('mostly_rejected', this.#describeRejects());
    add('large_object', this.#describeLargeObject());
    add('early_time', this.#values.describeEarlyTimes());
    add('unusual_value', this.#values.describeDistantTimes());
    add('unusual_value', this.#values.describeLevels());
    for (const cause of this.#values.describeBadTimes()) add('unusual_value', cause);
    return findings;
  }

  #describeRejects(): string | undefined {
    if (this.#rejects * 2 <= this.#records && this.#rejectedRows <= this.rows) return undefined;
    const share = `${formatCount(this.#rejects)} of ${countOf(this.#records, 'record')}`;
    const verb = this.#rejects === 1 ? 'was' : 'were';
    return `${share} ${verb} rejected, the first because ${this.#firstFault!.summary}${this.#fields.hint}`;
  }

  #describeLargeObject(): string | undefined {
    return this.#firstLargeFault && `one reject may stand for many records, as ${this.#firstLargeFault.summary}`;
  }
}
