import { Fault, MAX_DEPTH, MAX_RECORD_BYTES, TOO_DEEP, TOO_LARGE } from '../reject.js';

export const LF = 0x0a;
export const CR = 0x0d;
export const COMMA = 0x2c;
export const QUOTE = 0x22;
export const OPEN_BRACE = 0x7b;
export const CLOSE_BRACE = 0x7d;
export const OPEN_BRACKET = 0x5b;
export const CLOSE_BRACKET = 0x5d;
export const COLON = 0x3a;
export const BACKSLASH = 0x5c;

export const isBlank = (byte: number | undefined): boolean =>
  byte === 0x20 || byte === LF || byte === CR || byte === 0x09;

export const UNCLOSED = new Fault('broken_json', 'a quote, brace or bracket is not closed');

/**
 * Where the object that opens at `start` ends, going by its brackets alone; undefined if the bytes run out first.
 * It gives up at `}{`, which no valid value holds, so a broken record never reaches across a cut between slices.
 */
export function endOfObject(bytes: Buffer, start: number): number | Fault | undefined {
  const limit = Math.min(bytes.length, start + MAX_RECORD_BYTES);
  let depth = 0;
  let inString = false;
  let previous = 0;
  for (let at = start; at < limit; at++) {
    const byte = bytes[at]!;
    if (inString) {
      if (byte === LF) return UNCLOSED;
      if (byte === QUOTE) inString = false;
      else if (byte === BACKSLASH && bytes[at + 1] !== LF) at++;
    } else if (!isBlank(byte)) {
      if (byte === QUOTE) inString = true;
      else if (byte === OPEN_BRACE && previous === CLOSE_BRACE) return UNCLOSED;
      else if ((byte === OPEN_BRACE || byte === OPEN_BRACKET) && ++depth > MAX_DEPTH) return TOO_DEEP;
      else if ((byte === CLOSE_BRACE || byte === CLOSE_BRACKET) && --depth === 0) return at + 1;
      previous = byte;
    }
  }
  return limit - start === MAX_RECORD_BYTES ? TOO_LARGE : undefined;
}

/** Where the string that opens at `start` ends; undefined if its line, the bytes or a record's room end first. */
export function endOfString(bytes: Buffer, start: number): number | undefined {
  const limit = Math.min(bytes.length, start + MAX_RECORD_BYTES);
  for (let at = start + 1; at < limit && bytes[at] !== LF; at++) {
    if (bytes[at] === QUOTE) return at + 1;
    if (bytes[at] === BACKSLASH && bytes[at + 1] !== LF) at++;
  }
  return undefined;
}

export function countLineFeeds(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) count++;
  return count;
}
