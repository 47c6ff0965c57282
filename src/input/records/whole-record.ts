// A whole record is stored as its built-in columns and two JSON objects, from which it can be put together again:
//
// - `extra` has the fields that no built-in column took.
// - `originals` has the fields that a column took in another form or under another key, such as a time that was text.
//   It also has a null for each field that the record lacked though its column has a value, the fields that the record
//   keeps of its envelope, and those that `extra` cannot show as they arrived.
//
// Both are null for a usual event. What is not kept is the order of the keys, the difference between a built-in field
// that is absent, null or empty, the way in which a number in a built-in column was written, and what
// `toPortableKey` takes from a key at the top of the record.
import type { Batch } from '../../columns/batch.js';
import type { DeclaredReader } from './declared-reader.js';
import { EXTRA_COLUMN, PAGE_COLUMN, USUAL_PLAY_PAGE } from '../../tables/events.js';
import type { Schema } from '../../tables/schema.js';
import type { Column, InputKind, Value } from '../../tables/table.js';
import { jsonAsWritten, type JsonRecord, toPortableJson, toPortableKey } from '../json/parse.js';
import { listBuiltInColumns, type TypedReader } from './typed-reader.js';
import { ENVELOPE_FIELDS, withoutPart } from '../fields/paths.js';
import { isIdAsText, type Mask, type RowReader } from '../fields/row-reader.js';
import { isPlainMilliseconds } from '../fields/times.js';
import { TEXT_OF_A_NUMBER } from '../fields/usual-reader.js';

const ORIGINALS_COLUMN: Column = { name: 'originals', type: 'string', doc: 'What the columns were made from' };

export const listWholeRecordColumns = (schema: Schema, input: InputKind): Column[] => [
  ...listBuiltInColumns(schema, input),
  EXTRA_COLUMN,
  ORIGINALS_COLUMN,
];

/** A field, and the first column that has it as its own. */
interface OwnField {
  field: string;
  column: number;
}

function listOwnFields(columns: readonly Column[]): OwnField[] {
  const fields = columns.map(({ from }) => from![0]!);
  return [...new Set(fields)].map((field) => ({ field, column: fields.indexOf(field) }));
}

/** Gives all that is stored of the record that a typed reader holds. */
export class WholeRecordReader {
  /** Those of a play or a song come first, and the declared ones last. */
  readonly columns: readonly Column[];
  readonly #nulls: readonly Value[];
  readonly #fields: RowReader;
  readonly #ownFields: OwnField[];
  readonly #columnOfField: Map<string, number>;
  readonly #pageAt: number;
  /** It follows the built-in columns, and `originals` follows it. */
  readonly #extraAt: number;
  // Records mostly list their fields in the same order, so each position remembers its last key and column.
  readonly #lastKeys: string[] = [];
  readonly #lastColumns: number[] = [];

  constructor(
    { schema, kind, fields }: TypedReader,
    private readonly declared: DeclaredReader,
  ) {
    const builtIn = listBuiltInColumns(schema, kind);
    this.columns = [...listWholeRecordColumns(schema, kind), ...declared.columns];
    this.#nulls = this.columns.map(() => null);
    this.#fields = fields;
    this.#ownFields = listOwnFields(builtIn);
    this.#columnOfField = new Map(this.#ownFields.map(({ field, column }) => [field, column]));
    this.#pageAt = builtIn.indexOf(PAGE_COLUMN);
    this.#extraAt = builtIn.length;
  }

  /**
   * Gives a row that may stop short of its last columns, which are then null.
   *
   * @param known The row of a play or a song, and nothing for another event. A further value that does not fit goes to `extra`.
   */
  read(record: JsonRecord, known: readonly Value[]): readonly Value[] {
    const { usualRow } = this.#fields;
    const isRow = known.length > 0;
    const lacksPage = isRow && this.#pageAt >= 0 && this.#fields.valueOrNull(this.#pageAt) === null;
    const saysAll = usualRow !== undefined && !lacksPage;
    if (saysAll && this.declared.columns.length === 0) return usualRow;

    const row = this.#nulls.slice();
    for (let column = 0; column < known.length; column++) row[column] = known[column] as Value;
    for (let column = known.length; column < this.#extraAt; column++) row[column] = this.#fields.valueOrNull(column);
    if (lacksPage) row[this.#pageAt] = USUAL_PLAY_PAGE;
    if (!saysAll) this.#fillObjects(row, record);
    this.declared.fill(row, record, isRow);
    return row;
  }

  #fillObjects(row: Value[], record: JsonRecord): void {
    const { value } = record;
    let shown: Mask = 0;
    let otherKeys: string[] | undefined;
    let position = 0;
    for (const key in value) {
      const column = this.#columnAt(position++, key);
      const given = value[key];
      if (given === null || given === '') {
        if (column >= 0 || this.#fields.isFieldKey(key)) continue;
      } else if (column >= 0 && (given === row[column] || this.#isSameId(column, row[column]!, given))) {
        shown |= 1 << column;
        continue;
      }
      (otherKeys ??= []).push(key);
    }
    let derived: OwnField[] | undefined;
    for (const own of this.#ownFields) {
      if (row[own.column] !== null && (shown & (1 << own.column)) === 0) (derived ??= []).push(own);
    }
    if (otherKeys ?? derived) this.#fillUnusual(row, record, otherKeys ?? [], derived ?? []);
  }

  /** It makes no difference whether an id was a number, or its digits as text. */
  #isSameId(column: number, id: Value, given: unknown): boolean {
    const { from } = this.columns[column]!;
    if (typeof id === 'string')
      return isIdAsText(this.columns[column]!) && Number.isSafeInteger(given) && String(given) === id;
    return from![0] === TEXT_OF_A_NUMBER && id !== null && given === String(id);
  }

  #columnAt(position: number, key: string): number {
    if (this.#lastKeys[position] !== key) {
      this.#lastKeys[position] = key;
      this.#lastColumns[position] = this.#columnOfField.get(key) ?? -1;
    }
    return this.#lastColumns[position]!;
  }

  /**
   * @param otherKeys Those whose values no column has just as they arrived.
   * @param derived The columns that have a value, though not their own field's as it arrived.
   */
  #fillUnusual(row: Value[], record: JsonRecord, otherKeys: string[], derived: readonly OwnField[]): void {
    const mayTakeOthers = this.#fields.hasAliases
      ? this.#ownFields.filter(({ column }) => row[column] !== null)
      : derived;
    const taken = mayTakeOthers.flatMap(({ column }) => this.#fields.findSources(column));
    const member = (key: string, value: unknown): string =>
      `${JSON.stringify(toPortableKey(key))}:${jsonAsWritten(record, [key], value)}`;
    const extra: string[] = [];
    const originals: string[] = [];
    for (const key of otherKeys.sort()) {
      const value = record.value[key];
      const inside = taken.filter(([first]) => first === key).map((path) => path.slice(1));
      const left = key === ENVELOPE_FIELDS ? undefined : inside.reduce(withoutPart, value);
      const asArrived = left === undefined ? '' : member(key, left);
      const shown = toPortableJson(asArrived);
      if (shown !== '') extra.push(shown);
      if (left !== value || shown !== asArrived) originals.push(member(key, value));
    }
    for (const { field } of derived) if (!otherKeys.includes(field)) originals.push(member(field, null));
    if (extra.length > 0) row[this.#extraAt] = `{${extra.join()}}`;
    if (originals.length > 0) row[this.#extraAt + 1] = `{${originals.join()}}`;
  }
}

/** Gives the JSON of each of some stored records. Where a key comes twice, the later one counts. */
export function recordJoiner(schema: Schema, input: InputKind, stored: Batch): (row: number) => string {
  const columns = listBuiltInColumns(schema, input);
  const batch = stored.as(listWholeRecordColumns(schema, input).map(({ name, type }) => ({ name, type })));
  const ownFields = listOwnFields(columns);
  const objects = [batch.text(EXTRA_COLUMN.name), batch.text(ORIGINALS_COLUMN.name)];
  return (row) => {
    const members: string[] = [];
    for (const { field, column } of ownFields) {
      const value = batch.vectors[column]!.get(row);
      if (value === null) continue;
      const isText = typeof value === 'string' || field === TEXT_OF_A_NUMBER;
      members.push(`${JSON.stringify(field)}:${isText ? JSON.stringify(String(value)) : value}`);
    }
    for (const texts of objects) {
      const object = texts.get(row);
      if (object !== null) members.push(object.slice(1, -1));
    }
    return `{${members.join()}}`;
  };
}

/** A column's value as a field that gives this value again. */
export function toJsonMember(field: string, value: Exclude<Value, null>, isTime: boolean): string {
  // A small number would be taken for seconds, or for a date in digits.
  const given = isTime && !isPlainMilliseconds(Number(value)) ? new Date(Number(value)).toISOString() : value;
  return `${JSON.stringify(field)}:${typeof given === 'string' ? JSON.stringify(given) : given}`;
}

/** The JSON of a record of which only some columns are known, as from a table's row. They are under their stored names. */
export function recordOfColumns(schema: Schema, input: InputKind, row: Record<string, Value>): string {
  const extra = (row[EXTRA_COLUMN.name] ?? '{}') as string;
  const members = extra === '{}' ? [] : [extra.slice(1, -1)];
  const add = (field: string, value: Value | undefined, isTime: boolean): void => {
    if (value !== null && value !== undefined) members.push(toJsonMember(field, value, isTime));
  };
  for (const [name, value] of Object.entries(row)) {
    const [, type, field] = /^(\w+)=(.+)$/s.exec(name) ?? [];
    const isInExtra = field !== undefined && extra.includes(`${JSON.stringify(field.split('.')[0])}:`);
    if (field !== undefined && !isInExtra) add(field, value, type === 'timestamp');
  }
  for (const { name, from, type } of listBuiltInColumns(schema, input).toReversed())
    add(from![0]!, row[name], type === 'timestamp');
  return `{${members.join()}}`;
}
