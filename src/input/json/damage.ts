// Where reading goes on after text that is no record.
import { Fault, MAX_RECORD_BYTES } from '../reject.js';
import { isObject, type JsonObject, parseRecord } from './parse.js';
import { countLineFeeds, type Ending, endOfObject } from './syntax.js';

/** Damage is searched in windows of this size that overlap by half, so its end does not depend on the chunks. */
const WINDOW_BYTES = 4096;
const STARTS_PRETTY = /^\{[ \t\r]*\n/;
/** Bounds the work that one broken line can cause. */
const MAX_TRIES = 16;
const LAST_KEY = /"([^"]*)"\s*:$/;

/**
 * A rejected stretch of input, followed to the next place where a record can start, in bounded memory. It ends with
 * its line, or at a record that follows on the same line. A pretty-printed record (`{` alone on its line) runs on to
 * the next `{` that starts a line no further in.
 */
export class Damage {
  hasEnded = false;
  /** Line feeds passed so far. */
  lines = 0;
  readonly #parts: Buffer[] = [];
  #keptBytes = 0;
  #endPattern: RegExp | undefined;

  /** @param firstBytes For damage that was noticed far into a record. */
  constructor(
    readonly fault: Fault,
    readonly start: { line: number; indent: number; inArray: boolean },
    firstBytes: Buffer = Buffer.alloc(0),
  ) {
    this.#keep(firstBytes);
  }

  /** All of its bytes, up to the size of the largest record. */
  get text(): Buffer {
    return Buffer.concat(this.#parts).subarray(0, MAX_RECORD_BYTES);
  }

  /** Takes the next of its bytes. Returns where to go on, or undefined when more bytes are needed. */
  follow(bytes: Buffer, at: number, ending: Ending): number | undefined {
    const window = bytes.toString('latin1', at, at + WINDOW_BYTES);
    const isLast = window.length < WINDOW_BYTES;
    if (isLast && ending === 'more') return undefined;
    this.#endPattern ??= this.#choosePattern(this.text.toString('latin1', 0, WINDOW_BYTES) + window);
    const match = this.#endPattern.exec(window);
    const length = match ? match.index + match[0].length : isLast ? window.length : WINDOW_BYTES / 2;
    const passed = bytes.subarray(at, at + length);
    this.hasEnded = match !== null;
    this.lines += countLineFeeds(passed);
    this.#keep(passed);
    return at + length;
  }

  #keep(bytes: Buffer): void {
    if (this.#keptBytes < MAX_RECORD_BYTES) this.#parts.push(bytes);
    this.#keptBytes += bytes.length;
  }

  /** The damage ends where a match of this does. */
  #choosePattern(opening: string): RegExp {
    const { indent, inArray } = this.start;
    const beforeNextRecord = String.raw`\}(?=[ \t\r\n]*\{)`;
    const beforeNextItem = String.raw`${opening.startsWith('{') ? '\\}[ \\t\\r]*' : ''},(?=[ \t\r]*\{)`;
    const beforeOuterLine = String.raw`(?=\n[ \t\r]{0,${indent}}(\xef\xbb\xbf)?\{)`;
    const ends = [beforeNextRecord, STARTS_PRETTY.test(opening) ? beforeOuterLine : '(?=\\n)'];
    if (inArray) ends.push(beforeNextItem);
    return new RegExp(ends.join('|'));
  }
}

/**
 * Where a whole record starts inside a broken one, as when a writer died in mid-record and its successor went on in
 * the same line. An object that could be a part of the broken record is not taken.
 *
 * @param line From the start of the broken record, up to the end of its line.
 */
export function findRecordInBrokenLine(line: Buffer, legacyEncoding: string): number | undefined {
  let start = 0;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    start = line.indexOf('{"', start + 1);
    if (start < 0) return undefined;
    const before = line.toString('latin1', 0, start);
    if (before.trimEnd().endsWith('}')) return undefined; // The damage ends here anyway.
    const end = endOfObject(line, start);
    // Only the end of the line or another record may follow it.
    if (typeof end !== 'number' || !/^\s*(\{|$)/.test(line.toString('latin1', end))) continue;
    const record = parseRecord(line.subarray(start, end), legacyEncoding);
    if (!(record instanceof Fault) && !mayBePart(record.value, before)) return start;
  }
  return undefined;
}

/** After `"ts":`, an object whose own `ts` is a number is the next record, and not the value of that key. */
function mayBePart(object: JsonObject, before: string): boolean {
  const text = before.trimEnd();
  if (text.endsWith('[') || (text.endsWith(',') && text.includes('['))) return true;
  if (!/"\s*:$/.test(text)) return false;
  const key = LAST_KEY.exec(text.slice(-256))?.[1];
  return key === undefined || !Object.hasOwn(object, key) || object[key] === null || isObject(object[key]);
}
