// Why a record or a file cannot be used, and the limits on a record.
import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import { JobError, messageOf } from '../errors.js';
import { escapeBytes } from '../text.js';

export type RejectReason =
  | 'broken_json'
  | 'binary_format'
  | 'not_an_object'
  | 'invalid_encoding'
  | 'too_large'
  | 'too_deep'
  | 'bad_value'
  | 'missing_value'
  | 'tombstone'
  | 'future'
  | 'unreadable';

export const MAX_RECORD_BYTES = 2 ** 20;
export const MAX_DEPTH = 64;
/** The drain's raw files have the whole message, so its rejects keep only this many bytes. */
const EXCERPT_BYTES = 1000;

/** Why one record cannot be used. */
export class Fault extends Error {
  /** @param summary The detail without any value from the record, for reports and logs. */
  constructor(
    readonly reason: RejectReason,
    detail: string,
    readonly summary = detail,
  ) {
    super(detail);
  }

  withAdvice(advice: string): Fault {
    return new Fault(this.reason, `${this.message}; ${advice}`, `${this.summary}; ${advice}`);
  }
}

/** For text that is no number. Without a digit it is more often a word, such as `undefined`, than an id. */
export const looksLikeTextId = (text: string): boolean => /\d/.test(text);

/** A field whose value is not of its type. */
export class BadValue extends Fault {
  readonly field: string;
  readonly key: string;
  readonly isObject: boolean;
  /** It is an id that `--id-type string` would take. */
  readonly fitsTextId: boolean;
  /** It is also text that looks like an id. */
  readonly isTextId: boolean;

  /** @param found Our name for the field, the record's own key for it, and its value. */
  constructor(found: { field: string; key: string; given: unknown; fitsTextId: boolean }, expected: string) {
    const { field, key, given, fitsTextId } = found;
    const shown = typeof given === 'number' ? String(given) : JSON.stringify(given).slice(0, 60);
    super('bad_value', `${key} is ${shown}, not ${expected}`, `${field} is not ${expected}`);
    this.field = field;
    this.key = key;
    this.fitsTextId = fitsTextId;
    this.isTextId = fitsTextId && typeof given === 'string' && looksLikeTextId(given);
    this.isObject = shown.startsWith('{');
  }
}

/** An object of over 1 MiB counts as one reject, though it may hold thousands of records. So it is also a finding. */
export class LargeObjectFault extends Fault {}

export const TOO_LARGE = new LargeObjectFault('too_large', 'the record is over 1 MiB');
export const TOO_DEEP = new Fault('too_deep', `the record is nested over ${MAX_DEPTH} deep`);
export const NOT_AN_OBJECT = new Fault('not_an_object', 'this is not a JSON object');

/** A file that cannot be read to its end. */
export class UnreadableError extends Error {}

/** A file that the store will not hand over, which can change while the file stays as it is. */
export class WithheldError extends UnreadableError {}

/** For errors of a decompressor, which say that the file is at fault, unless they come from the store. */
export function asUnreadable(error: unknown, format: string): Error {
  if (error instanceof JobError || error instanceof UnreadableError) return error;
  return new UnreadableError(`it is not whole ${format} (${messageOf(error)})`);
}

/** The start of a rejected record. If it is not valid UTF-8, each byte outside ASCII is shown as `\xNN`. */
export function excerpt(record: Buffer): string {
  const bytes = record.subarray(0, EXCERPT_BYTES);
  const text = new StringDecoder().write(bytes); // Holds back a character that the cut has split.
  const isValid = isUtf8(bytes.length < EXCERPT_BYTES ? bytes : bytes.subarray(0, Buffer.byteLength(text)));
  return (isValid ? text : escapeBytes(bytes)).trimEnd();
}
