// Parses one record with stream-json, and finds its numbers as they were written.
//
// The entry for JSON Lines is deprecated, so package.json holds stream-json at major version 3. The entries that would
// take its place need 3.9 times the CPU time: for 100,000 real events, the tokenizer took 513 ms with the assembler and
// 523 ms with streamValues, against 132 ms.
import { isAscii, isUtf8 } from 'node:buffer';
import { jsonlParser } from 'stream-json/core/jsonl/parser.js';
import { decodeText } from '../../encoding.js';
import { Fault, MAX_DEPTH, MAX_RECORD_BYTES, NOT_AN_OBJECT, TOO_DEEP, TOO_LARGE } from '../reject.js';

export type JsonObject = Record<string, unknown>;

export interface ParsedJson {
  value: unknown;
  /** The JSON that `value` was parsed from. */
  text: string;
  /** Where `value` is not the whole of `text`, this works out its `digits`. */
  readDigits?: () => unknown;
  /** The same as `value`, with each number as the text that it was written as. It is there once it has been needed. */
  digits?: unknown;
}

export interface JsonRecord extends ParsedJson {
  value: JsonObject;
  /** What it was with its omitted fields. */
  beforeOmitting?: JsonRecord;
  /** How many envelopes it came in. */
  depth?: number;
  /** It came from the list that `read.recordsAt` names. */
  isListed?: boolean;
}

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const INVALID_ENCODING = new Fault(
  'invalid_encoding',
  'the bytes are not valid in the encoding; for an older one, set read.legacyEncoding (--legacy-encoding)',
);
export const NOT_LEGACY = new Fault(
  'invalid_encoding',
  'this is UTF-8, but --legacy-encoding applies to every file without a byte-order mark; convert the older files to UTF-8, and give --unset read.legacyEncoding',
);
const BINARY_FORMAT = new Fault(
  'binary_format',
  "it has Schema Registry's framing, but what follows is not JSON; Avro and Protobuf are not read",
);
/** Schema Registry puts a zero and the schema's four-byte id before each message. */
export const FRAMING_BYTES = 5;
/** A brace alone does not tell, as it is also how Avro writes the number -62. */
const STARTS_AN_OBJECT = /^[ \t\r\n]*\{[ \t\r\n]*["}]/;
const STRING_OR_NAN = /"[^"\\]*(?:\\.[^"\\]*)*"?|\bNaN\b/gs;

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?\d[-+.\deE]*)/gs;

const MAY_BE_JSON = /^\s*["[{]/;
/** A longer text is parsed again, once, in place of a search through it for each of its numbers. */
const MAX_SEARCHED_CHARS = 4096;
/** Trino takes numbers of this length, and keys of 50,000 bytes. */
const MAX_NUMBER_CHARS = 1000;
const MAX_KEY_CHARS = 16_000;
const COLON_AND_NUMBER = /\s*:\s*(-?\d[-+.\deE]*)/y;

const parseLine = jsonlParser({
  errorIndicator: (error: Error) => new Fault('broken_json', error.message, 'this is not valid JSON'),
});

/** Text from a file whose encoding is `legacyEncoding`, or UTF-8 if that is empty. */
export function decodeRecord(bytes: Buffer, legacyEncoding: string): string | Fault {
  if (isAscii(bytes)) return bytes.toString('latin1');
  // A single-byte encoding takes almost any bytes, so it would garble UTF-8 without a word.
  if (legacyEncoding !== '' && isUtf8(bytes)) return NOT_LEGACY;
  return decodeText(bytes, legacyEncoding) ?? INVALID_ENCODING;
}

/** Parses bytes that should hold one JSON object. */
export function parseRecord(bytes: Buffer, legacyEncoding: string): JsonRecord | Fault {
  const text = bytes.length > MAX_RECORD_BYTES ? TOO_LARGE : decodeRecord(bytes, legacyEncoding);
  return text instanceof Fault ? text : parseText(text);
}

/**
 * Parses a Kafka message, perhaps after Schema Registry's framing, or a stored reject. Raw files and the lake store each
 * of these as UTF-8 text if it is that, and as bytes otherwise, so the legacy encoding applies only to the latter.
 */
export function parseMessage(bytes: Buffer, legacyEncoding: string): JsonRecord | Fault {
  const isFramed = bytes[0] === 0 && bytes.length >= FRAMING_BYTES;
  const json = isFramed ? bytes.subarray(FRAMING_BYTES) : bytes;
  if (isFramed && !STARTS_AN_OBJECT.test(json.toString('latin1', 0, 64))) return BINARY_FORMAT;
  return parseRecord(json, legacyEncoding !== '' && isUtf8(json) ? '' : legacyEncoding);
}

/** Parses text that should hold one JSON object, or one that has been written as a JSON string. */
export function parseText(text: string): JsonRecord | Fault {
  const parsed = parseJson(text);
  if (parsed instanceof Fault) return parsed;
  const { value } = parsed;
  if (typeof value === 'string' && STARTS_AN_OBJECT.test(value)) return parseText(value);
  if (!isObject(value)) return NOT_AN_OBJECT;
  const isFlat = !text.includes('{', 1) && !text.includes('[');
  return !isFlat && isTooDeep(value, 1) ? TOO_DEEP : (parsed as JsonRecord);
}

function parseJson(text: string): ParsedJson | Fault {
  let value = parseValue(text);
  if (value instanceof Fault && text.includes('NaN')) {
    text = text.replace(STRING_OR_NAN, (token) => (token === 'NaN' ? 'null' : token));
    value = parseValue(text);
  }
  return value instanceof Fault ? value : { value, text };
}

/** Several paths often lead into the same text, one after another. */
let lastHeld: { text: string; json: ParsedJson | undefined } | undefined;

/** The object, list or further text that a string holds as JSON, if it does. */
export function parseHeldJson(text: string): ParsedJson | undefined {
  if (!MAY_BE_JSON.test(text)) return undefined;
  if (lastHeld?.text !== text) {
    const json = parseJson(text);
    const isUsable = !(json instanceof Fault) && !isTooDeep({ held: json.value }, 0);
    lastHeld = { text, json: isUsable ? json : undefined };
  }
  return lastHeld.json;
}

/** The value at some keys of a whole, whose numbers can still be looked up. */
export function partOf<T>(whole: ParsedJson, keys: readonly string[], value: T): ParsedJson & { value: T } {
  const readDigits = (): unknown => keys.reduce((at, key) => (at as JsonObject)[key], digitsOf(whole));
  return { value, text: whole.text, readDigits };
}

export function digitsOf(json: ParsedJson): unknown {
  const quote = (token: string, number?: string): string => (number ? `"${number}"` : token);
  return (json.digits ??= json.readDigits ? json.readDigits() : parseValue(json.text.replace(STRING_OR_NUMBER, quote)));
}

/** A number as it was written. Parsing rounds ids above 2^53 and turns the title 4.60 into 4.6. */
export function numberAsWritten(json: ParsedJson, keys: readonly string[], parsed: number): string {
  if (!json.digits && !json.readDigits && json.text.length <= MAX_SEARCHED_CHARS) {
    const digits = numberAfterOnly(JSON.stringify(keys.at(-1)), json.text);
    if (digits !== undefined && Number(digits) === parsed) return digits;
  }
  return keys.reduce((at, key) => (at as JsonObject)[key], digitsOf(json)) as string;
}

/** The number that follows a key, if the text has that key just once. It spares parsing the text again. */
function numberAfterOnly(quotedKey: string, text: string): string | undefined {
  const at = text.indexOf(quotedKey);
  if (at < 0 || text.includes(quotedKey, at + 1)) return undefined;
  COLON_AND_NUMBER.lastIndex = at + quotedKey.length;
  return COLON_AND_NUMBER.exec(text)?.[1];
}

/** The JSON of the value at some keys of a record, with each number as it was written. */
export function jsonAsWritten(record: ParsedJson, keys: readonly string[], value: unknown): string {
  if (typeof value === 'number') return numberAsWritten(record, keys, value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const inner = (key: string, item: unknown): string => jsonAsWritten(record, [...keys, key], item);
  if (Array.isArray(value)) return `[${value.map((item, index) => inner(String(index), item)).join()}]`;
  const members = Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${inner(key, item)}`);
  return `{${members.join()}}`;
}

export const toPortableKey = (key: string): string => key.slice(0, MAX_KEY_CHARS).toWellFormed();

/**
 * What `jsonAsWritten` gave, without the things for which DuckDB or Trino refuses the whole. Half a surrogate pair
 * becomes U+FFFD, a very long key is cut, and a very long number is quoted.
 */
export function toPortableJson(json: string): string {
  // `JSON.stringify` escapes only the surrogates that stand alone.
  if (json.length <= MAX_NUMBER_CHARS && !json.includes('\\ud')) return json;
  return json.replace(STRING_OR_NUMBER, (token: string, number: string | undefined, at: number) => {
    if (number) return number.length > MAX_NUMBER_CHARS ? `"${number}"` : number;
    if (token.length <= MAX_KEY_CHARS && !token.includes('\\ud')) return token;
    const text = JSON.parse(token) as string;
    return JSON.stringify(json[at + token.length] === ':' ? toPortableKey(text) : text.toWellFormed());
  });
}

/** The value, or a Fault. */
function parseValue(text: string): unknown {
  const item = parseLine(text);
  return typeof item === 'symbol' ? undefined : item.value;
}

export function isTooDeep(container: JsonObject, depth: number): boolean {
  if (depth > MAX_DEPTH) return true;
  for (const key in container) {
    const value = container[key];
    if (typeof value === 'object' && value !== null && isTooDeep(value as JsonObject, depth + 1)) return true;
  }
  return false;
}
