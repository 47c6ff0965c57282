import { Fault } from '../reject.js';
import { isObject, type JsonObject, parseRecord } from './parse.js';
import * as syntax from './syntax.js';

const { BACKSLASH, CLOSE_BRACE, CLOSE_BRACKET, COLON, OPEN_BRACE, OPEN_BRACKET, QUOTE } = syntax;
/** Bounds the work that one broken line can cause. */
const MAX_TRIES = 16;
const LAST_KEY = /"([^"]*)"\s*:\s*$/;

/**
 * Where a whole record starts inside a broken one, as when a writer died in mid-record and its successor went on in
 * the same line. An object that could be a part of the broken record is not taken.
 *
 * @param line From the start of the broken record, up to the end of its line.
 */
export function wholeRecordIn(line: Buffer, legacyEncoding: string): number | undefined {
  const open: number[] = [];
  let inString = false;
  let isEscaped = false;
  let previous = 0;
  let tries = 0;
  for (let at = 0; at < line.length && tries < MAX_TRIES; at++) {
    const byte = line[at]!;
    if (byte === OPEN_BRACE && previous === CLOSE_BRACE) return undefined; // The damage ends here anyway.
    if (byte === OPEN_BRACE && at > 0 && line[at + 1] === QUOTE && (inString || open.at(-1) !== OPEN_BRACKET)) {
      tries++;
      const record = lastRecordAt(line, at, legacyEncoding);
      const mayBeValue = !inString && previous === COLON;
      if (record && (!mayBeValue || holdsPlainValue(record, line.toString('utf8', 0, at)))) return at;
    }
    if (isEscaped) isEscaped = false;
    else if (byte === QUOTE) inString = !inString;
    else if (inString) isEscaped = byte === BACKSLASH;
    else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) open.push(byte);
    else if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) open.pop();
    if (!syntax.isBlank(byte)) previous = byte;
  }
  return undefined;
}

/** The object at `start`, if only the end of the line or another record follows it. */
function lastRecordAt(line: Buffer, start: number, legacyEncoding: string): JsonObject | undefined {
  const end = syntax.endOfObject(line, start);
  if (typeof end !== 'number') return undefined;
  const next = line.subarray(end).find((byte) => !syntax.isBlank(byte));
  if (next !== undefined && next !== OPEN_BRACE) return undefined;
  const record = parseRecord(line, start, end, legacyEncoding);
  return record instanceof Fault ? undefined : record.value;
}

/** After `"ts":`, an object whose own `ts` is a number is the next record, and not the value of that key. */
function holdsPlainValue(record: JsonObject, before: string): boolean {
  const key = LAST_KEY.exec(before.slice(-256))?.[1];
  return key !== undefined && Object.hasOwn(record, key) && record[key] !== null && !isObject(record[key]);
}
