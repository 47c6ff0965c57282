import type { Column, ColumnType, Value } from '../../tables/table.js';
import { isObject, type JsonRecord, numberAsWritten } from '../json/parse.js';
import { Fault } from '../reject.js';
import {
  isPlainMilliseconds,
  SMALLEST_NANOSECONDS,
  toBoolean,
  toDouble,
  toInt32,
  toInt64,
  toText,
  toTimestamp,
} from '../values.js';

type FieldType = ColumnType | 'boolean';

export interface FieldColumn extends Pick<
  Column,
  'name' | 'from' | 'orJoined' | 'spellings' | 'fallback' | 'required'
> {
  type: FieldType;
}

/** Other names for our fields. Theirs is a key, or keys with dots between them. */
export type FieldMap = readonly { field: string; theirs: string }[];

const TYPE_NAMES: Record<FieldType, string> = {
  string: 'valid text',
  int32: 'a 32-bit whole number',
  int64: 'a 64-bit whole number',
  double: 'a number',
  timestamp: 'a time from 1970 to 2261',
  boolean: 'true or false',
};
/** From here up, parsing may have rounded a whole number, or rounded away a fraction. */
const SMALLEST_DOUBTFUL = 1e15;
const UNWANTED = -1;

/** What a column takes as it comes. */
enum Usual {
  None,
  Text,
  Spelling,
  Whole,
  Double,
  Milliseconds,
}

const USUAL: Record<FieldType, Usual> = {
  string: Usual.Text,
  int32: Usual.Whole,
  int64: Usual.Whole,
  double: Usual.Double,
  timestamp: Usual.Milliseconds,
  boolean: Usual.None,
};

export const plainName = (field: string): string => field.toLowerCase().replaceAll('_', '');

export const fieldsOf = (columns: readonly FieldColumn[]): string[] => [
  ...new Set(columns.flatMap(({ from = [], orJoined = [] }) => [...from, ...orJoined])),
];

/** Turns records into typed values, column by column. Field names match in any case, with or without underscores. */
export class RowReader {
  /** Changes whenever a record has other keys than the one before. */
  shape = 0;
  readonly #fields: string[];
  readonly #slotOf: Map<string, number>;
  readonly #plans;
  readonly #values: unknown[];
  readonly #keys: string[];
  // Records mostly list their fields in the same order, so each position remembers its last key and slot.
  readonly #lastKeys: string[] = [];
  readonly #lastSlots: number[] = [];
  readonly #aliases: { slot: number; theirs: string; keys: string[] }[];
  /** For a slot that an alias filled: the keys that lead to its value. */
  readonly #paths = new Map<number, string[]>();
  #lastKeyCount = 0;
  #record: JsonRecord = { value: {}, text: '' };

  constructor(columns: readonly FieldColumn[], fieldMap: FieldMap = []) {
    this.#fields = fieldsOf(columns);
    this.#aliases = fieldMap
      .map(({ field, theirs }) => ({ slot: this.#fields.indexOf(field), theirs, keys: theirs.split('.') }))
      .filter(({ slot }) => slot >= 0);
    this.#slotOf = new Map(this.#fields.map((field, slot) => [plainName(field), slot]));
    const slots = (fields: readonly string[] = []): number[] => fields.map((field) => this.#fields.indexOf(field));
    this.#plans = columns.map(({ type, from, orJoined, spellings, fallback = null, required = false }) => ({
      type,
      spellings,
      fallback,
      required,
      usual: spellings ? Usual.Spelling : USUAL[type],
      slot: slots(from)[0]!,
      slots: slots(from),
      joinedSlots: slots(orJoined),
    }));
    this.#values = this.#fields.map(() => undefined);
    this.#keys = [...this.#fields];
  }

  load(loaded: JsonRecord): void {
    const record = loaded.value;
    const values = this.#values;
    for (let slot = 0; slot < values.length; slot++) values[slot] = undefined;
    this.#record = loaded;
    const lastKeys = this.#lastKeys;
    const lastSlots = this.#lastSlots;
    let position = 0;
    for (const key in record) {
      if (lastKeys[position] !== key) this.#learn(key, position);
      const slot = lastSlots[position++]!;
      if (slot === UNWANTED) continue;
      const value = record[key];
      if (value === null || (typeof value === 'string' && value.length === 0)) continue;
      // Of two spellings that both have a value, the usual one wins.
      if (values[slot] !== undefined && key !== this.#fields[slot]) continue;
      values[slot] = value;
      this.#keys[slot] = key;
    }
    if (position !== this.#lastKeyCount) this.shape++;
    this.#lastKeyCount = position;
    if (this.#aliases.length > 0) this.#loadAliases(record);
  }

  /** A field of the loaded record as it arrived; undefined if it is absent, null or empty. */
  given(field: string): unknown {
    return this.#values[this.#fields.indexOf(field)];
  }

  countPresent(fields: readonly string[]): number {
    let count = 0;
    for (const field of fields) if (this.given(field) !== undefined) count++;
    return count;
  }

  /** Whether a key at the top of a record is one of our fields, or is mapped to one. */
  takes(key: string): boolean {
    return (
      this.#slotOf.has(plainName(key)) || this.#aliases.some(({ theirs, keys }) => key === theirs || key === keys[0])
    );
  }

  /** One column of the loaded record. Throws a Fault. */
  value(column: number): Value {
    const { usual, slot, spellings } = this.#plans[column]!;
    const given = this.#values[slot];
    // Most values arrive as just what their column holds.
    if (typeof given === 'string') {
      if (usual === Usual.Text && given.isWellFormed()) return given;
      if (usual === Usual.Spelling && (given === spellings![0] || given === spellings![1])) return given;
    } else if (typeof given === 'number' && given > 0) {
      if (usual === Usual.Whole && (given | 0) === given) return given;
      if (usual === Usual.Double && given < Infinity) return given;
      if (usual === Usual.Milliseconds && isPlainMilliseconds(given)) return given;
    }
    return this.#unusualValue(column);
  }

  /** Fills a row with the first columns of the loaded record. Throws a Fault. */
  fill(row: Value[]): void {
    for (let column = 0; column < row.length; column++) row[column] = this.value(column);
  }

  #learn(key: string, position: number): void {
    this.shape++;
    this.#lastKeys[position] = key;
    this.#lastSlots[position] = this.#slotOf.get(plainName(key)) ?? UNWANTED;
  }

  #unusualValue(column: number): Value {
    const plan = this.#plans[column]!;
    let value: Value = null;
    for (let index = 0; index < plan.slots.length && value === null; index++) {
      value = this.#convert(plan.slots[index]!, plan.type);
    }
    if (value !== null && plan.spellings) value = respell(value as string, plan.spellings);
    if (value !== null) return value;
    if (plan.required) throw new Fault('missing_value', `${this.#fields[plan.slots[0]!]} is missing`);
    if (plan.joinedSlots.length === 0) return plan.fallback;
    return plan.joinedSlots.flatMap((slot) => this.#convert(slot, 'string') ?? []).join(', ') || null;
  }

  /** A mapped name that has a value wins over our own, and of several the first. */
  #loadAliases(record: JsonRecord['value']): void {
    this.#paths.clear();
    for (const { slot, theirs, keys } of this.#aliases) {
      const path = Object.hasOwn(record, theirs) ? [theirs] : keys;
      const value = path.reduce<unknown>(
        (at, key) => (isObject(at) && Object.hasOwn(at, key) ? at[key] : null),
        record,
      );
      if (value === null || value === '' || this.#paths.has(slot)) continue;
      this.#values[slot] = value;
      this.#keys[slot] = theirs;
      this.#paths.set(slot, path);
    }
  }

  #convert(slot: number, type: FieldType): Value {
    let given = this.#values[slot];
    if (given === undefined) return null;
    if (typeof given === 'number' && needsItsDigits(given, type)) {
      given = numberAsWritten(this.#record, this.#paths.get(slot) ?? [this.#keys[slot]!]);
    }
    const value = type === 'string' ? toText(given) : convert(given, type);
    if (value !== undefined) return value;
    const shown = typeof given === 'number' ? String(given) : JSON.stringify(given).slice(0, 60);
    throw new Fault(
      'bad_value',
      `${this.#keys[slot]} is ${shown}, not ${TYPE_NAMES[type]}`,
      `${this.#fields[slot]} is not ${TYPE_NAMES[type]}`,
    );
  }
}

function needsItsDigits(number: number, type: FieldType): boolean {
  if (type === 'timestamp') return number >= SMALLEST_NANOSECONDS;
  return type === 'string' || (type === 'int64' && Math.abs(number) >= SMALLEST_DOUBTFUL);
}

function convert(given: unknown, type: Exclude<FieldType, 'string'>): Value | undefined {
  switch (type) {
    case 'int64':
      return toInt64(given);
    case 'int32':
      return toInt32(given);
    case 'double':
      return toDouble(given);
    case 'timestamp':
      return toTimestamp(given);
    case 'boolean':
      return toBoolean(given);
  }
}

function respell(text: string, spellings: readonly string[]): string | null {
  for (const spelling of spellings) if (spelling === text) return spelling;
  const plain = text.trim().toLowerCase();
  return plain === '' ? null : (spellings.find((spelling) => spelling.toLowerCase() === plain) ?? text);
}
