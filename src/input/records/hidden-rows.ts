// Searches an object that was not read as a row for rows that it may hold, so that they do not pass unnoticed.
import { isObject, type JsonObject } from '../json/parse.js';
import type { TypedReader } from './typed-reader.js';

/** How deep `findList` looks, and how far into each list. */
const MAX_LIST_DEPTH = 4;
const SAMPLED_ITEMS = 100;

/** Shorter text holds no record, and could be a word. */
const BASE64 = /^[\w+/-]{16,}[\w+/\r\n-]*={0,2}\s*$/;
const HEX = /^(?:0x|\\x)?((?:[\da-f]{2}){8,})$/i;
/** A letter of each case and a digit are in almost any base64, and in few words. */
const LOOKS_RANDOM = /^(?=.*[a-z])(?=.*[A-Z])(?=.*\d)/;
/** JSON, perhaps after Schema Registry's framing; or gzip or zstd. No random id starts like these by chance. */
// eslint-disable-next-line no-control-regex -- these are binary formats
const STARTS_A_RECORD = /^((\0.{4})?\s*\[?\s*\{\s*"\w\w|\x1f\x8b\x08|\x28\xb5\x2f\xfd)/s;
/** Kafka's tools put a message under these keys, so any base64 there counts, as it may be Avro. */
const HOLDS_BYTES = /^(value|payload)$/i;
const SAMPLE_CHARS = 64;

/** The keys that lead to the longest list of objects in a record, or of those that have a wanted item. */
export function findList(
  record: JsonObject,
  isWanted: (item: JsonObject) => boolean = () => true,
): string[] | undefined {
  let longest: { keys: string[]; length: number } | undefined;
  function visit(value: unknown, keys: string[]): void {
    if (Array.isArray(value)) {
      const isLonger = value.length > (longest?.length ?? 0);
      if (isLonger && value.slice(0, SAMPLED_ITEMS).some((item) => isObject(item) && isWanted(item)))
        longest = { keys, length: value.length };
    } else if (isObject(value) && keys.length < MAX_LIST_DEPTH) {
      for (const key in value) if (typeof value[key] === 'object') visit(value[key], [...keys, key]);
    }
  }
  visit(record, []);
  return longest?.keys;
}

/** The keys that lead to a list with an item that would be a row. */
export function findListOfRows(record: JsonObject, { probe, rowSigns }: TypedReader): string[] | undefined {
  return findList(record, (value) => {
    probe.load({ value, text: '' });
    return (probe.fieldsWithValues & rowSigns) === rowSigns;
  });
}

/** Whether some JSON has a value for our key `song` or `song_id`, at any depth, also inside JSON that is held as text. */
export const mentionsSong = (json: string): boolean => /"song(_id)?\\*":(?! ?(null|\\*"\\*"))/.test(json);

/** Some shippers put a record into an envelope as base64 or hex, which is not decoded. */
export function holdsEncodedRecord(value: unknown, key = ''): boolean {
  if (Array.isArray(value)) return value.some((item) => holdsEncodedRecord(item, key));
  if (isObject(value)) return Object.keys(value).some((inner) => holdsEncodedRecord(value[inner], inner));
  if (typeof value !== 'string') return false;
  const sample = value.slice(0, SAMPLE_CHARS);
  const hex = HEX.exec(sample)?.[1];
  if (hex === undefined && !BASE64.test(sample)) return false;
  if (hex === undefined && HOLDS_BYTES.test(key) && LOOKS_RANDOM.test(sample)) return true;
  const bytes = hex === undefined ? Buffer.from(sample, 'base64') : Buffer.from(hex, 'hex');
  return STARTS_A_RECORD.test(bytes.toString('latin1'));
}
