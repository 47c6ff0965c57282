// The fast path for a usual record: one that has only our own fields, each spelled as ours and already in the form that
// its column holds. One pass over its keys gives its row, and that row says all that the record does. Any other record
// takes the general path in `row-reader.ts`, and `test/input/usual-records.test.js` shows that the two agree.
import type { Column, ColumnType, Value } from '../../tables/table.js';
import type { JsonObject } from '../json/parse.js';
import { isPlainMilliseconds } from './times.js';
import { plainDigits, respell, SMALLEST_ROUNDED } from './values.js';

/** The logs have it as text, though its column is a number. */
export const TEXT_OF_A_NUMBER = 'userId';

/** A field that one column takes, and no other. */
export interface UsualField extends Pick<Column, 'type' | 'spellings'> {
  key: string;
  isIdAsText: boolean;
  column: number;
  /** Its bit in a mask of fields. */
  bit: number;
}

export class UsualReader {
  /** These three describe the last record that was usual. The masks are of the fields with a key and with a value. */
  row: readonly Value[] = [];
  withKeys = 0;
  withValues = 0;
  readonly #nulls: readonly Value[];
  readonly #byKey: Map<string, UsualField>;
  // Records mostly list their fields in the same order, so each position remembers its last key and field.
  readonly #lastKeys: string[] = [];
  readonly #lastFields: UsualField[] = [];

  /** @param needed The mask of the fields that must have a value. */
  constructor(
    fields: readonly UsualField[],
    columns: number,
    private readonly needed: number,
  ) {
    this.#byKey = new Map(fields.map((field) => [field.key, field]));
    this.#nulls = Array.from({ length: columns }, () => null);
  }

  /** Gives false for a record that is not usual. */
  read(record: JsonObject): boolean {
    const row = this.#nulls.slice();
    const lastKeys = this.#lastKeys;
    const lastFields = this.#lastFields;
    let position = 0;
    let withKeys = 0;
    let withValues = 0;
    for (const key in record) {
      if (position === lastKeys.length || lastKeys[position] !== key) {
        if (!this.#learn(key, position)) return false;
      }
      const field = lastFields[position++]!;
      withKeys |= field.bit;
      const given = record[key];
      if (given === null || (typeof given === 'string' && given.length === 0)) continue;
      const value = takeIfUsual(given, field);
      if (value === undefined) return false;
      row[field.column] = value;
      withValues |= field.bit;
    }
    this.row = row;
    this.withKeys = withKeys;
    this.withValues = withValues;
    return (withValues & this.needed) === this.needed;
  }

  #learn(key: string, position: number): boolean {
    const field = this.#byKey.get(key);
    if (!field) return false;
    this.#lastKeys[position] = key;
    this.#lastFields[position] = field;
    return true;
  }
}

// Text comes in so many internal forms that looking a method up on it is slow.
// eslint-disable-next-line @typescript-eslint/unbound-method
const { isWellFormed } = String.prototype;

/** Gives a value that is in its usual form as its column holds it, and undefined for any other. */
export function takeIfUsual(given: unknown, field: Omit<UsualField, 'column' | 'bit'>): Value | undefined {
  const { type, spellings } = field;
  if (field.isIdAsText && typeof given === 'number') return isUsualNumber(given, 'int64') ? String(given) : undefined;
  if (field.isIdAsText && typeof given === 'string' && given.trim() === '') return undefined;
  // Adding 0 turns -0 into 0, which it equals.
  if (typeof given === 'number')
    return isUsualNumber(given, type) && !isNegativeMs(given, field) ? given + 0 : undefined;
  if (typeof given !== 'string') return undefined;
  if (type !== 'string') return type === 'int64' && field.key === TEXT_OF_A_NUMBER ? readDigits(given) : undefined;
  if (spellings && (given === spellings[0] || given === spellings[1])) return given;
  return isWellFormed.call(given) && (!spellings || respell(given, spellings) === given) ? given : undefined;
}

export const MS_PLAYED_FIELD = 'msPlayed';

const isNegativeMs = (number: number, { key }: Pick<UsualField, 'key'>): boolean =>
  number < 0 && key === MS_PLAYED_FIELD;

function isUsualNumber(number: number, type: ColumnType): boolean {
  if (type === 'int32') return (number | 0) === number;
  if (type === 'int64') return Number.isInteger(number) && Math.abs(number) < SMALLEST_ROUNDED;
  return type === 'timestamp' ? isPlainMilliseconds(number) : type === 'double' && Number.isFinite(number);
}

/** A zero in front would be lost with the text. */
function readDigits(text: string): number | undefined {
  const number = plainDigits(text);
  return number > 0 && text[0] !== '0' ? number : undefined;
}
