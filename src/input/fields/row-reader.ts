// Reads the fields of a record as the columns of a row. A field's name matches in any case, with or without underscores,
// or is the path that `--field` gives it. A usual record takes the fast path in `usual-reader.ts`.
import { plainName } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import { OPTIONAL_PLAY_COLUMNS } from '../../tables/songplays.js';
import { type Column, ID_COLUMNS, type Value } from '../../tables/table.js';
import type { JsonRecord } from '../json/parse.js';
import { BadValue, Fault } from '../reject.js';
import { ENVELOPE_FIELDS, type FoundValue, hasValue, Path } from './paths.js';
import { MS_PLAYED_FIELD, takeIfUsual, type UsualField, UsualReader } from './usual-reader.js';
import { convert, describeExpected, exactly, respell, toDouble, toInt64, toTextId } from './values.js';

export type FieldColumn = Pick<Column, 'name' | 'type' | 'from' | 'orJoined' | 'spellings' | 'fallback' | 'required'>;

/** Other names for our fields. Theirs is a path; if empty, our own name is not used. */
export type FieldMap = readonly { field: string; theirs: string }[];

/** In place of a slot: a key that is known and not wanted, and one that is not known. */
const UNWANTED = -1;
const UNKNOWN = -2;
const NO_KEYS: readonly string[] = [];

/** A set of one reader's fields as a number, with one bit for each. `toMask` makes one. */
export type Mask = number;
const MASK_BITS = 32;

export function countFields(fields: Mask): number {
  let count = 0;
  for (let left = fields; left !== 0; left &= left - 1) count++;
  return count;
}

export const listFields = (columns: readonly FieldColumn[]): string[] => [
  ...new Set(columns.flatMap(({ from = [], orJoined = [] }) => [...from, ...orJoined])),
];

/** A value of these that does not fit is null, and no reason to reject a play. The record keeps it. */
export const OPTIONAL_FIELDS = listFields(OPTIONAL_PLAY_COLUMNS);

/** Whether a column holds an event's id as text, where it makes no difference how a JSON number was written. */
export const isIdAsText = ({ name, type, from }: FieldColumn): boolean =>
  type === 'string' && (ID_COLUMNS.includes(name) || from![0] === 'songId');

interface ColumnPlan extends Pick<Column, 'type' | 'spellings'> {
  /** Its first field. */
  key: string;
  isId: boolean;
  isIdAsText: boolean;
  fallback: Value;
  required: boolean;
  /** Those of its fields, the first of them, and those that are joined when none has a value. */
  slots: number[];
  slot: number;
  joinedSlots: number[];
}

export class RowReader {
  /** The fields that have a value in the loaded record. */
  fieldsWithValues: Mask = 0;
  /** The fields whose own keys it has, with a value or not. */
  fieldsWithKeys: Mask = 0;
  /** Those of `OPTIONAL_FIELDS` that have been read from it, and did not fit. */
  misfitFields: Mask = 0;
  /** Its keys that are neither our fields nor known to be unused. */
  unknownKeys = NO_KEYS;
  /** The value of each column, if it is a usual record. */
  usualRow: readonly Value[] | undefined;
  readonly #usual: UsualReader;
  readonly #fields: string[];
  readonly #plainFields: Set<string>;
  readonly #slotOfField: Map<string, number>;
  /** By plain name. */
  readonly #slotOf: Map<string, number>;
  readonly #plans: ColumnPlan[];
  readonly #values: unknown[];
  readonly #keys: string[];
  // Records mostly list their fields in the same order, so each position remembers its last key and slot.
  readonly #lastKeys: string[] = [];
  readonly #lastSlots: number[] = [];
  readonly #aliases: { slot: number; path: Path }[];
  /** By the slots that aliases have filled. */
  readonly #found = new Map<number, FoundValue>();
  #record: JsonRecord = { value: {}, text: '' };

  /** @param unused Keys that records are known to have, so that they are no sign of drift if no column takes them. */
  constructor(
    columns: readonly FieldColumn[],
    fieldMap: FieldMap = [],
    unused: readonly string[] = [],
    readonly timeZone = 'UTC',
  ) {
    this.#fields = listFields(columns);
    if (Math.max(this.#fields.length, columns.length) > MASK_BITS) {
      throw new UsageError(`The built-in tables of one input can take at most ${MASK_BITS} fields. Use --column.`);
    }
    this.#aliases = fieldMap
      .filter(({ field, theirs }) => this.#fields.includes(field) && theirs !== '')
      .map(({ field, theirs }) => ({ slot: this.#fields.indexOf(field), path: new Path(theirs) }));
    this.#plainFields = new Set(this.#fields.map(plainName));
    this.#slotOfField = new Map(this.#fields.map((field, slot) => [field, slot]));
    this.#slotOf = new Map([...unused, ENVELOPE_FIELDS].map((key) => [plainName(key), UNWANTED]));
    this.#fields.forEach((field, slot) => this.#slotOf.set(plainName(field), slot));
    for (const { field, theirs } of fieldMap)
      if (theirs === '' && this.#fields.includes(field)) this.#slotOf.set(plainName(field), UNWANTED);
    const slots = (fields: readonly string[] = []): number[] => fields.map((field) => this.#fields.indexOf(field));
    this.#plans = columns.map(({ name, type, from, orJoined, spellings, fallback = null, required = false }) => ({
      key: from![0]!,
      isId: ID_COLUMNS.includes(name),
      isIdAsText: isIdAsText({ name, type, from }),
      type,
      spellings,
      fallback,
      required,
      slot: slots(from)[0]!,
      slots: slots(from),
      joinedSlots: slots(orJoined),
    }));
    this.#values = this.#fields.map(() => undefined);
    this.#keys = [...this.#fields];
    const needed = this.#plans.filter(({ required, fallback }) => required || fallback !== null).map(({ key }) => key);
    this.#usual = new UsualReader(this.#listUsualFields(), columns.length, this.toMask(needed));
  }

  load(record: JsonRecord): void {
    const usual = this.#usual;
    this.misfitFields = 0;
    if (this.hasAliases || !usual.read(record.value)) return this.#loadAnyRecord(record);
    this.#record = record;
    this.usualRow = usual.row;
    this.fieldsWithKeys = usual.withKeys;
    this.fieldsWithValues = usual.withValues;
    this.unknownKeys = NO_KEYS;
  }

  #loadAnyRecord(loaded: JsonRecord): void {
    this.usualRow = undefined;
    const record = loaded.value;
    const values = this.#values;
    for (let slot = 0; slot < values.length; slot++) values[slot] = undefined;
    this.#record = loaded;
    const lastKeys = this.#lastKeys;
    const lastSlots = this.#lastSlots;
    let position = 0;
    let withKeys = 0;
    let withValues = 0;
    let unknownKeys: string[] | undefined;
    for (const key in record) {
      if (lastKeys[position] !== key) this.#learn(key, position);
      const slot = lastSlots[position++]!;
      if (slot === UNKNOWN) (unknownKeys ??= []).push(key);
      if (slot < 0) continue;
      withKeys |= 1 << slot;
      const value = record[key];
      if (value === null || (typeof value === 'string' && value.length === 0)) continue;
      // Of two spellings that both have a value, the usual one wins.
      if (values[slot] !== undefined && key !== this.#fields[slot]) continue;
      values[slot] = value;
      this.#keys[slot] = key;
      withValues |= 1 << slot;
    }
    this.fieldsWithKeys = withKeys;
    this.fieldsWithValues = withValues;
    this.unknownKeys = unknownKeys ?? NO_KEYS;
    if (this.hasAliases) this.#loadAliases(loaded);
  }

  /** A field of the loaded record as it arrived; undefined if it is absent, null or empty. */
  given(field: string): unknown {
    const slot = this.#slotOfField.get(field);
    if (slot === undefined || (this.fieldsWithValues & (1 << slot)) === 0) return undefined;
    return this.usualRow ? this.#record.value[field] : this.#values[slot];
  }

  /** How many of these fields have a value in the loaded record. */
  countPresent(fields: Mask): number {
    return countFields(fields & this.fieldsWithValues);
  }

  get hasAliases(): boolean {
    return this.#aliases.length > 0;
  }

  toMask(fields: readonly string[]): Mask {
    const slots = fields.flatMap((field) => this.#slotOfField.get(field) ?? []);
    return slots.reduce((mask, slot) => mask | (1 << slot), 0);
  }

  /** False for a field that no column takes, or that the input is said to have no usable value for. */
  isInUse(field: string): boolean {
    const slot = this.#fields.indexOf(field);
    return slot >= 0 && (this.#slotOf.get(plainName(field)) === slot || this.#aliases.some((to) => to.slot === slot));
  }

  /** One column of the loaded record. Throws a Fault. */
  value(column: number): Value {
    if (this.usualRow) return this.usualRow[column] as Value;
    const plan = this.#plans[column]!;
    return takeIfUsual(this.#values[plan.slot], plan) ?? this.#unusualValue(column);
  }

  /** The same, with null for a value that is missing or does not fit. */
  valueOrNull(column: number): Value {
    const value = this.valueOrFault(column);
    return value instanceof Fault ? null : value;
  }

  valueOrFault(column: number): Value | Fault {
    try {
      return this.value(column);
    } catch (error) {
      if (error instanceof Fault) return error;
      throw error;
    }
  }

  /** For a column that has a value: the keys that lead to each field of the loaded record that went into it. */
  findSources(column: number): string[][] {
    const plan = this.#plans[column]!;
    const { key, slots, joinedSlots } = plan;
    if (this.usualRow) return [[key]];
    const first = slots.find((slot) => this.#convert(slot, plan) !== null);
    const used = first === undefined ? joinedSlots : [first];
    return used
      .filter((slot) => this.#values[slot] !== undefined)
      .map((slot) => this.#found.get(slot)?.keys ?? [this.#keys[slot]!]);
  }

  /** Whether a key at the top of a record is one of our fields, in any spelling. */
  isOurField(key: string): boolean {
    return this.#plainFields.has(plainName(key));
  }

  /** The same, or whether it is mapped to one. */
  isFieldKey(key: string): boolean {
    return this.isOurField(key) || this.#aliases.some(({ path }) => path.text === key);
  }

  /** Fills a row with the first columns of the loaded record. Throws a Fault. */
  fill(row: Value[]): Value[] {
    for (let column = 0; column < row.length; column++) row[column] = this.value(column);
    return row;
  }

  #listUsualFields(): UsualField[] {
    const sources = this.#plans.flatMap(({ slots, joinedSlots }) => [...slots, ...joinedSlots]);
    return this.#plans.flatMap(({ key, type, spellings, isIdAsText, slot }, column) => {
      const isShared = sources.indexOf(slot) !== sources.lastIndexOf(slot);
      return isShared || !this.isInUse(key) ? [] : { key, type, spellings, isIdAsText, column, bit: 1 << slot };
    });
  }

  #learn(key: string, position: number): void {
    this.#lastKeys[position] = key;
    this.#lastSlots[position] = this.#slotOf.get(plainName(key)) ?? UNKNOWN;
  }

  #unusualValue(column: number): Value {
    const plan = this.#plans[column]!;
    let value: Value = null;
    for (let index = 0; index < plan.slots.length && value === null; index++) {
      value = this.#convert(plan.slots[index]!, plan);
    }
    if (value !== null && plan.spellings) value = respell(value as string, plan.spellings);
    if (value !== null) return value;
    if (plan.required) throw new Fault('missing_value', `${this.#fields[plan.slots[0]!]} is missing`);
    if (plan.joinedSlots.length === 0) return plan.fallback;
    return plan.joinedSlots.flatMap((slot) => this.#convert(slot, plan) ?? []).join(', ') || null;
  }

  /** A mapped name that has a value wins over our own, and of several the first. The envelope's come after all those. */
  #loadAliases(record: JsonRecord): void {
    this.#found.clear();
    for (const { slot, path } of this.#aliases)
      if (!this.#found.has(slot)) this.#take(slot, path, path.findOwn(record));
    for (const { slot, path } of this.#aliases)
      if (this.#values[slot] === undefined) this.#take(slot, path, path.findInEnvelope(record));
  }

  #take(slot: number, path: Path, found: FoundValue | undefined): void {
    if (!hasValue(found)) return;
    this.#values[slot] = found.value;
    this.#keys[slot] = path.text;
    this.#found.set(slot, found);
    this.fieldsWithValues |= 1 << slot;
  }

  #convert(slot: number, { type, isId, isIdAsText }: ColumnPlan): Value {
    const arrived = this.#values[slot];
    if (arrived === undefined) return null;
    const field = this.#fields[slot]!;
    const key = this.#keys[slot]!;
    const found = this.#found.get(slot);
    const source = found?.source ?? this.#record;
    const keys = found?.keysInSource ?? [key];
    const given = exactly(arrived, type, source, keys);
    let value: Value | undefined;
    if (isIdAsText) value = toTextId(arrived, source, keys);
    else if (field === MS_PLAYED_FIELD) value = toWholeMs(given);
    else value = convert(given, type, this.timeZone);
    // Ids and partitions count from 1970, so an event itself cannot be older.
    if (value !== undefined && !(field === 'ts' && Number(value) < 0)) return value;
    if (OPTIONAL_FIELDS.includes(field)) {
      this.misfitFields |= 1 << slot;
      return null;
    }
    const fitsTextId = isId && toTextId(arrived, source, keys) !== undefined;
    throw new BadValue({ field, key, given, fitsTextId }, describeExpected(given, type, this.timeZone));
  }
}

/** Players measure in fractions of a millisecond, which are no reason to reject a play. */
function toWholeMs(given: unknown): Value | undefined {
  const ms = toDouble(given);
  if (typeof ms !== 'number') return ms;
  return ms < 0 ? undefined : toInt64(Math.round(ms));
}
