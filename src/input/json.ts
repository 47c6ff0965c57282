import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type iconv from 'iconv-lite';
import { jsonlParser } from 'stream-json/core/jsonl/parser.js';
import { jsonParser } from 'stream-json/core/parser.js';
import { Fault, MAX_DEPTH, MAX_RECORD_BYTES, NOT_AN_OBJECT, TOO_DEEP, TOO_LARGE } from './reject.js';

export type JsonObject = Record<string, unknown>;

export interface JsonRecord {
  value: JsonObject;
  /** The JSON that `value` was parsed from. */
  text: string;
}

const INVALID_ENCODING = new Fault(
  'invalid_encoding',
  'the bytes are not valid in the encoding; for an older one, set read.legacyEncoding (--legacy-encoding)',
);
const STRING_OR_NAN = /"[^"\\]*(?:\\.[^"\\]*)*"?|\bNaN\b/gs;

const parseValue = jsonlParser({ errorIndicator: (error: Error) => new Fault('broken_json', error.message) });

/** Parses bytes that should hold one JSON object. Bytes that are known to be ASCII need no decoding. */
export function parseRecord(
  bytes: Buffer,
  start: number,
  end: number,
  legacyEncoding: string,
  isAscii = false,
): JsonRecord | Fault {
  if (end - start > MAX_RECORD_BYTES) return TOO_LARGE;
  let text = bytes.toString(isAscii ? 'latin1' : 'utf8', start, end);
  if (!isAscii && text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) {
    if (legacyEncoding === '') return INVALID_ENCODING;
    text = decodeLegacy(bytes.subarray(start, end), legacyEncoding);
    if (text.includes('\ufffd')) return INVALID_ENCODING;
  }
  let value = valueOf(text);
  if (value instanceof Fault && text.includes('NaN')) {
    text = text.replace(STRING_OR_NAN, (token) => (token === 'NaN' ? 'null' : token));
    value = valueOf(text);
  }
  if (value instanceof Fault) return value;
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return NOT_AN_OBJECT;
  return isTooDeep(value as JsonObject, 1) ? TOO_DEEP : { value: value as JsonObject, text };
}

/** Parses a Kafka message, which some producers start with a byte-order mark. */
export function parseMessage(bytes: Buffer, legacyEncoding: string): JsonRecord | Fault {
  return parseRecord(bytes, startsWithBom(bytes, 0) ? 3 : 0, bytes.length, legacyEncoding);
}

export const startsWithBom = (bytes: Buffer, at: number): boolean =>
  bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf;

/** A top-level number as it was written. Parsing rounds ids above 2^53 and turns the title 4.60 into 4.6. */
export function numberAsWritten(text: string, key: string): string {
  const { values: tokens } = jsonParser({ streamValues: false })(text) as {
    values: { name: string; value?: unknown }[];
  };
  let [depth, isWanted, written] = [0, false, ''];
  for (const { name, value } of tokens) {
    if (name === 'startObject' || name === 'startArray') depth++;
    else if (name === 'endObject' || name === 'endArray') depth--;
    else if (depth === 1 && name === 'keyValue') isWanted = value === key;
    else if (depth === 1 && name === 'numberValue' && isWanted) written = value as string;
  }
  return written;
}

function valueOf(text: string): unknown {
  const item = parseValue(text);
  return typeof item === 'symbol' ? undefined : item.value;
}

function isTooDeep(container: JsonObject, depth: number): boolean {
  if (depth > MAX_DEPTH) return true;
  for (const key in container) {
    const value = container[key];
    if (typeof value === 'object' && value !== null && isTooDeep(value as JsonObject, depth + 1)) return true;
  }
  return false;
}

let legacy: typeof iconv | undefined;

function decodeLegacy(bytes: Buffer, encoding: string): string {
  legacy ??= createRequire(import.meta.url)('iconv-lite') as typeof iconv;
  return legacy.decode(bytes, encoding);
}
