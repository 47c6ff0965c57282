import type { Column, ColumnType, Value } from '../tables/table.js';
import { type JsonRecord, numberAsWritten } from './json.js';
import { Fault } from './reject.js';
import { toBoolean, toDouble, toInt32, toInt64, toText, toTimestamp } from './values.js';

type FieldType = ColumnType | 'boolean';

export interface FieldColumn extends Pick<
  Column,
  'name' | 'from' | 'orJoined' | 'spellings' | 'fallback' | 'required'
> {
  type: FieldType;
}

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
  SmallWhole,
}

const plainName = (field: string): string => field.toLowerCase().replaceAll('_', '');

/** Turns records into typed values, column by column. Field names match in any case, with or without underscores. */
export class RowReader {
  readonly #fields: string[];
  readonly #slotOf: Map<string, number>;
  readonly #plans;
  readonly #values: unknown[];
  readonly #keys: string[];
  // Records mostly list their fields in the same order, so each position remembers its last key and slot.
  readonly #lastKeys: string[] = [];
  readonly #lastSlots: number[] = [];
  #text = '';
  #hasEscapes = false;

  constructor(columns: readonly FieldColumn[]) {
    this.#fields = [...new Set(columns.flatMap(({ from = [], orJoined = [] }) => [...from, ...orJoined]))];
    this.#slotOf = new Map(this.#fields.map((field, slot) => [plainName(field), slot]));
    const slots = (fields: readonly string[] = []): number[] => fields.map((field) => this.#fields.indexOf(field));
    this.#plans = columns.map(({ type, from, orJoined, spellings, fallback = null, required = false }) => ({
      type,
      spellings,
      fallback,
      required,
      usual: type === 'string' && !spellings ? Usual.Text : type.startsWith('int') ? Usual.SmallWhole : Usual.None,
      slot: slots(from)[0]!,
      slots: slots(from),
      joinedSlots: slots(orJoined),
    }));
    this.#values = this.#fields.map(() => undefined);
    this.#keys = [...this.#fields];
  }

  load({ value: record, text }: JsonRecord): void {
    const values = this.#values;
    for (let slot = 0; slot < values.length; slot++) values[slot] = undefined;
    this.#text = text;
    this.#hasEscapes = text.includes('\\u');
    let position = 0;
    for (const key in record) {
      if (this.#lastKeys[position] !== key) {
        this.#lastKeys[position] = key;
        this.#lastSlots[position] = this.#slotOf.get(plainName(key)) ?? UNWANTED;
      }
      const slot = this.#lastSlots[position++]!;
      if (slot === UNWANTED) continue;
      const value = record[key];
      // Of two spellings that both have a value, the usual one wins.
      if (value === null || (values[slot] !== undefined && key !== this.#fields[slot])) continue;
      values[slot] = value;
      this.#keys[slot] = key;
    }
  }

  /** One column of the loaded record. Throws a Fault. */
  value(column: number): Value {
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

  /** Fills a row with the first columns of the loaded record. Throws a Fault. */
  fill(row: Value[]): void {
    for (let column = 0; column < row.length; column++) {
      const { usual, slot } = this.#plans[column]!;
      const given = this.#values[slot];
      // Most values arrive as just what their column holds.
      const isUsual =
        typeof given === 'string'
          ? usual === Usual.Text && given !== '' && !this.#hasEscapes
          : usual === Usual.SmallWhole && typeof given === 'number' && (given | 0) === given && given !== 0;
      row[column] = isUsual ? (given as Value) : this.value(column);
    }
  }

  #convert(slot: number, type: FieldType): Value {
    let given = this.#values[slot];
    if (given === undefined) return null;
    if (
      typeof given === 'number' &&
      (type === 'string' || (type === 'int64' && Math.abs(given) >= SMALLEST_DOUBTFUL))
    ) {
      given = numberAsWritten(this.#text, this.#keys[slot]!);
    }
    const value = type === 'string' ? toText(given, this.#hasEscapes) : convert(given, type);
    if (value !== undefined) return value;
    const shown = typeof given === 'number' ? String(given) : JSON.stringify(given).slice(0, 60);
    throw new Fault('bad_value', `${this.#keys[slot]} is ${shown}, not ${TYPE_NAMES[type]}`);
  }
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
