// Converts the value of a field to a column's type. Each conversion gives null for a missing value, and undefined for one
// that cannot be its type. None rounds a number.
import type { ColumnType, Value } from '../../tables/table.js';
import { numberAsWritten, type ParsedJson } from '../json/parse.js';
import { hasRoundedTime, type TimeOrCause, timeOfNumber, timeOfText } from './times.js';

const DECIMAL = /^([-+]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([-+]?\d{1,4}))?$/i;
/** How Spark and pandas write a missing number as text. */
const NOT_A_NUMBER = /^\s*nan\s*$/i;

/** From here up, parsing may have rounded a whole number, or rounded away a fraction. */
export const SMALLEST_ROUNDED = 1e15;

const TYPES: Record<ColumnType, { name: string; convert: (value: unknown, timeZone: string) => Value | undefined }> = {
  string: { name: 'valid text', convert: toText },
  int32: { name: 'a 32-bit whole number', convert: toInt32 },
  int64: { name: 'a 64-bit whole number', convert: toInt64 },
  double: { name: 'a number', convert: toDouble },
  timestamp: { name: 'a time from 1970 to 2261', convert: toTimestamp },
  boolean: { name: 'true or false', convert: toBoolean },
};

export const convert = (given: unknown, type: ColumnType, timeZone: string): Value | undefined =>
  TYPES[type].convert(given, timeZone);

/** Gives one of some values for a text that is that in another letter case or with padding. */
export function respell(text: string, spellings: readonly string[]): string | null {
  if (spellings.includes(text)) return text;
  const plain = text.trim().toLowerCase();
  return plain === '' ? null : (spellings.find((spelling) => spelling.toLowerCase() === plain) ?? text);
}

/** What a value that could not be converted should have been. */
export function describeExpected(given: unknown, type: ColumnType, timeZone: string): string {
  const cause = type === 'timestamp' && readTime(given, timeZone);
  return typeof cause === 'string' ? cause : TYPES[type].name;
}

/** The value at some keys of a record, with a number as it was written if parsing may have changed it for this type. */
export const exactly = (given: unknown, type: ColumnType, record: ParsedJson, keys: readonly string[]): unknown =>
  typeof given === 'number' && needsItsDigits(given, type) ? numberAsWritten(record, keys, given) : given;

function needsItsDigits(number: number, type: ColumnType): boolean {
  if (type === 'timestamp') return hasRoundedTime(number);
  return type === 'string' || (type === 'int64' && Math.abs(number) >= SMALLEST_ROUNDED);
}

const isMissing = (value: unknown): boolean =>
  value === null || value === undefined || (typeof value === 'string' && value.trim() === '');

const isMissingNumber = (value: unknown): boolean =>
  isMissing(value) || (typeof value === 'string' && NOT_A_NUMBER.test(value));

function toText(value: unknown): string | null | undefined {
  if (typeof value === 'string') return value === '' ? null : value.isWellFormed() ? value : undefined;
  if (typeof value === 'boolean') return String(value);
  return isMissing(value) ? null : undefined;
}

/**
 * An id as text, exactly as it arrived. A JSON number gives its plain digits, as `7.0` and `7` are one number.
 *
 * @param keys Those that lead to it in the record.
 */
export function toTextId(given: unknown, record: ParsedJson, keys: readonly string[]): string | null | undefined {
  if (typeof given === 'number')
    return String(toInt64(exactly(given, 'int64', record, keys)) ?? numberAsWritten(record, keys, given));
  if (isMissing(given)) return null;
  return typeof given === 'string' ? toText(given) : undefined;
}

/** A number above 2^53 is already rounded, and must be handed in as the text that it was written as. */
export function toInt64(value: unknown): number | bigint | null | undefined {
  if (typeof value === 'number') return Number.isSafeInteger(value) ? value + 0 : undefined;
  const plain = typeof value === 'string' ? plainDigits(value) : NaN;
  if (plain >= 0) return plain;
  if (isMissingNumber(value)) return null;
  const parts = typeof value === 'string' && value.length < 400 ? DECIMAL.exec(value.trim()) : null;
  if (!parts) return undefined;
  const [, sign = '', whole = '', fraction = '', exponent = '0'] = parts;
  const shift = Number(exponent) - fraction.length;
  const digits = BigInt(sign + whole + fraction);
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift < 0 && digits % scale !== 0n) return undefined;
  const exact = shift < 0 ? digits / scale : digits * scale;
  if (BigInt.asIntN(64, exact) !== exact) return undefined;
  return Number.isSafeInteger(Number(exact)) ? Number(exact) : exact;
}

/** The value of one to fifteen digits, which is how most ids arrive; NaN for any other text. */
export function plainDigits(text: string): number {
  let number = text.length > 0 && text.length <= 15 ? 0 : NaN;
  for (let at = 0; at < text.length && number >= 0; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    number = digit >= 0 && digit <= 9 ? number * 10 + digit : NaN;
  }
  return number;
}

function toInt32(value: unknown): number | null | undefined {
  const number = toInt64(value);
  return number === null || (typeof number === 'number' && (number | 0) === number) ? number : undefined;
}

export function toDouble(value: unknown): number | null | undefined {
  // Adding 0 turns -0 into 0, which it equals.
  if (typeof value === 'number') return Number.isFinite(value) ? value + 0 : undefined;
  if (isMissingNumber(value)) return null;
  return typeof value === 'string' && DECIMAL.test(value.trim()) ? toDouble(Number(value)) : undefined;
}

/** @param timeZone That of a time which names none. */
export function readTime(value: unknown, timeZone: string): TimeOrCause | null {
  const number = toDouble(value);
  if (number === null) return null;
  const text = typeof value === 'string' ? value.trim() : String(number ?? '');
  return number === undefined ? timeOfText(text, timeZone) : timeOfNumber(number, text, timeZone);
}

export function toTimestamp(value: unknown, timeZone = 'UTC'): number | null | undefined {
  const time = readTime(value, timeZone);
  return typeof time === 'string' ? undefined : time;
}

function toBoolean(value: unknown): 1 | 0 | null | undefined {
  if (isMissing(value)) return null;
  const text = typeof value === 'string' ? value.trim() : JSON.stringify(value);
  return /^(true|1)$/i.test(text) ? 1 : /^(false|0)$/i.test(text) ? 0 : undefined;
}
