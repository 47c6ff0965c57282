// Where things start and end in the bytes of JSON, found without parsing them.
import type { ByteRange } from '../../store/store.js';
import { Fault, MAX_DEPTH, MAX_RECORD_BYTES, TOO_DEEP, TOO_LARGE } from '../reject.js';
import type { Chunks } from '../unpack/byte-stream.js';

export const LF = 0x0a;
export const CR = 0x0d;
export const COMMA = 0x2c;
export const QUOTE = 0x22;
export const OPEN_BRACE = 0x7b;
export const CLOSE_BRACE = 0x7d;
export const OPEN_BRACKET = 0x5b;
export const CLOSE_BRACKET = 0x5d;
const BACKSLASH = 0x5c;

/** Room for a cut-off record and a whole one. */
export const LONGEST_LINE_BYTES = 2 * MAX_RECORD_BYTES;
/** How many bytes before a position decide whether it is a cut. */
export const CUT_LOOKBEHIND = 3;
const CUT = /(?<=\}\r?\n)\{/g;
/** An object or an array of them, perhaps written as strings; or an array with nothing in it. */
const STARTS_LIKE_JSON = /^\s*((\[\s*)?(\{\s*(["}]|$)|"\{\\")|\[\s*(\]\s*)?$)/;

/** At the end of the bytes, more may follow; or none do; or none are read, though the last record goes on. */
export type Ending = 'more' | 'final' | 'cut';

export const startsLikeJson = (head: Buffer): boolean => STARTS_LIKE_JSON.test(head.toString());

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

/** Where the line ends, or where it becomes too long to matter; undefined when more bytes are needed. */
export function endOfLine(bytes: Buffer, start: number, ending: Ending): number | undefined {
  const lineFeed = bytes.indexOf(LF, start);
  const limit = start + LONGEST_LINE_BYTES;
  if (lineFeed >= 0) return Math.min(lineFeed, limit);
  return ending === 'more' && bytes.length < limit ? undefined : Math.min(bytes.length, limit);
}

export function countLineFeeds(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) count++;
  return count;
}

/**
 * A cut is a `{` that starts a line after a line that ends in `}`. No valid JSON value holds one, so a file can be
 * read in pieces from cut to cut, whatever its form. This yields the piece from the first cut at or after
 * `range.start` (or the start of the file) to the first at or after `range.end`.
 *
 * @param chunks The file, from CUT_LOOKBEHIND bytes before `range.start`.
 */
export async function* betweenCuts(chunks: Chunks, range: ByteRange): AsyncIterable<Buffer> {
  let offset = Math.max(0, range.start - CUT_LOOKBEHIND);
  let before = '';
  let hasBegun = range.start === 0;
  for await (const chunk of chunks) {
    const start = hasBegun ? 0 : findCut(before, chunk, range.start - offset);
    const end = findCut(before, chunk, range.end - offset);
    if (start !== undefined) {
      hasBegun = true;
      yield chunk.subarray(start, end);
    }
    offset += chunk.length;
    if (end !== undefined || (!hasBegun && offset >= range.end)) return;
    before = (before + chunk.subarray(-CUT_LOOKBEHIND).toString('latin1')).slice(-CUT_LOOKBEHIND);
  }
}

function findCut(before: string, chunk: Buffer, from: number): number | undefined {
  if (from >= chunk.length) return undefined;
  CUT.lastIndex = before.length + Math.max(from, 0);
  const cut = CUT.exec(before + chunk.toString('latin1'));
  return cut ? cut.index - before.length : undefined;
}
