// Some shippers put a record into an envelope as base64 or hex. It is not decoded, so it must not pass unnoticed.
import { isObject, type JsonObject } from '../json/parse.js';

/** Shorter text holds no record, and could be a word. */
const BASE64 = /^[\w+/-]{16,}[\w+/\r\n-]*={0,2}\s*$/;
const HEX = /^(?:0x|\\x)?((?:[\da-f]{2}){8,})$/i;
/** A letter of each case and a digit are in almost any base64, and in few words. */
const LOOKS_RANDOM = /^(?=.*[a-z])(?=.*[A-Z])(?=.*\d)/;
/** JSON, perhaps after Schema Registry's framing; or gzip or zstd. No random id starts like these by chance. */
// eslint-disable-next-line no-control-regex -- these are binary formats
const STARTS_A_RECORD = /^((\0.{4})?\s*\[?\s*\{\s*"\w\w|\x1f\x8b\x08|\x28\xb5\x2f\xfd)/s;
/** Where Kafka's tools put a message. `log` and `message` often hold a path or a class's name, which look the same. */
const HOLDS_BYTES = /^(value|payload)$/i;
const SAMPLE_CHARS = 64;

export function holdsEncodedRecord(record: JsonObject): boolean {
  return Object.entries(record).some(([key, value]) => isEncoded(value, HOLDS_BYTES.test(key)));
}

/** Under such a key any base64 counts, as it may be Avro. Elsewhere it must start like a record. */
function isEncoded(value: unknown, mayHoldBytes: boolean): boolean {
  if (Array.isArray(value)) return value.some((item) => isEncoded(item, mayHoldBytes));
  if (isObject(value)) return holdsEncodedRecord(value);
  if (typeof value !== 'string') return false;
  const sample = value.slice(0, SAMPLE_CHARS);
  const hex = HEX.exec(sample)?.[1];
  if (hex === undefined && !BASE64.test(sample)) return false;
  if (mayHoldBytes && hex === undefined && LOOKS_RANDOM.test(sample)) return true;
  const bytes = hex === undefined ? Buffer.from(sample, 'base64') : Buffer.from(hex, 'hex');
  return STARTS_A_RECORD.test(bytes.toString('latin1'));
}
