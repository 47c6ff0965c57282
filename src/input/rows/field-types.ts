// The types that a field can be read as.
import type { ColumnType, Value } from '../../tables/table.js';
import { numberAsWritten, type ParsedJson } from '../json/parse.js';
import { hasRoundedTime } from '../times.js';
import { readTime, toBoolean, toDouble, toInt32, toInt64, toText, toTimestamp } from '../values.js';

const TYPE_NAMES: Record<ColumnType, string> = {
  string: 'valid text',
  int32: 'a 32-bit whole number',
  int64: 'a 64-bit whole number',
  double: 'a number',
  timestamp: 'a time from 1970 to 2261',
  boolean: 'true or false',
};
/** From here up, parsing may have rounded a whole number, or rounded away a fraction. */
const SMALLEST_DOUBTFUL = 1e15;

/** What a value that could not be converted should have been. */
export function expectedOf(type: ColumnType, given: unknown, timeZone: string): string {
  const cause = type === 'timestamp' && readTime(given, timeZone);
  return typeof cause === 'string' ? cause : TYPE_NAMES[type];
}

function needsItsDigits(number: number, type: ColumnType): boolean {
  if (type === 'timestamp') return hasRoundedTime(number);
  return type === 'string' || (type === 'int64' && Math.abs(number) >= SMALLEST_DOUBTFUL);
}

/** The value at some keys of a record, with a number as it was written if parsing may have changed it for this type. */
export const exactly = (given: unknown, type: ColumnType, record: ParsedJson, keys: readonly string[]): unknown =>
  typeof given === 'number' && needsItsDigits(given, type) ? numberAsWritten(record, keys, given) : given;

export function convert(given: unknown, type: ColumnType, timeZone: string): Value | undefined {
  switch (type) {
    case 'string':
      return toText(given);
    case 'int64':
      return toInt64(given);
    case 'int32':
      return toInt32(given);
    case 'double':
      return toDouble(given);
    case 'timestamp':
      return toTimestamp(given, timeZone);
    case 'boolean':
      return toBoolean(given);
  }
}

export function respell(text: string, spellings: readonly string[]): string | null {
  for (const spelling of spellings) if (spelling === text) return spelling;
  const plain = text.trim().toLowerCase();
  return plain === '' ? null : (spellings.find((spelling) => spelling.toLowerCase() === plain) ?? text);
}
