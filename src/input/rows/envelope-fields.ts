// Each record gets the fields of its envelope that it lacks, in one of two ways.
//
// - The fields of a batch, such as its user or its `context`, become the record's own.
// - The fields that describe a delivery are kept apart, under `ENVELOPE_FIELDS`. A shipper's `level` or `ts` is then not
//   taken for the event's, and an event that is delivered again is still equal to itself. A path can read them.
import { plainName } from '../../config/setting.js';
import { lettersOf } from '../drift/event-names.js';
import type { OmittedFields } from '../fields/omitted-fields.js';
import {
  digitsOf,
  isObject,
  isTooDeep,
  jsonAsWritten,
  type JsonObject,
  type JsonRecord,
  type ParsedJson,
  parseHeldJson,
  partOf,
} from '../json/parse.js';
import { isEnvelopeKey, MAX_ENVELOPE_CHARS } from '../json/record-lists.js';
import { ENVELOPE_FIELDS } from './paths.js';

// These are matched against the letters of a key.
/** The envelope's own id, which would make its records one event, and the sender's credentials. */
const NEVER_INHERITED =
  /^(id|uuid|messageid|eventid)$|(writekey|apikey|accesskey|(?<!page)token|secret|password|authorization)$/;
/** No shipper writes these, so an envelope with one was made by the application. */
const NAMES_A_LISTENER = /^(userid|sessionid|anonymousid)$/;
/** An envelope with one of these is a shipper's, even if it holds a list. */
const OF_A_SHIPPER = /^(logevents|topic|partition|kubernetes)$/;
const OF_PAGING =
  /^(total\w*|count|limit|offset|next\w*|prev\w*|(has|is)?more|\w*(cursor|pagin|pages|page(size|token))\w*|perpage)$/;
const OF_A_REQUEST =
  /^((batch|request|export|trace|retr[yi]|attempt|status|seq)\w*|size|length|duration|iteminsession|method|href|\w*schema\w*)$/;
/** A time under another name than ours must not win over a record's own `ts`. Segment's two are delivery fields. */
const OF_A_TIME = /^(?!sentat$|receivedat$)(\w*(time|timestamp|date)|\w+edat)$/;
const OUR_LEVELS = /^\s*(free|paid)\s*$/i;

interface EnvelopeField {
  key: string;
  json: string;
  isOwn: boolean;
}

/**
 * The fields that an envelope gives to the records at some of its keys. Each object on the way there counts, and the
 * nearest wins. Undefined if there are none.
 */
export function envelopeFields(
  envelope: JsonRecord,
  keys: readonly string[],
  omitted: OmittedFields,
): JsonRecord | undefined {
  let fields: JsonRecord | undefined;
  let place: ParsedJson = envelope;
  for (const [depth, key] of keys.entries()) {
    while (typeof place.value === 'string') place = parseHeldJson(place.value) ?? { value: null, text: 'null' };
    const content = (place.value as JsonObject | null | undefined)?.[key];
    if (isObject(place.value)) {
      const value = withoutOmitted(place.value, keys.slice(0, depth + 1), omitted);
      fields = inherit(fieldsBeside({ ...place, value }, key, content), fields);
    }
    place = partOf(place, [key], content);
  }
  return fields;
}

/** A record has the fields of an inner object without the keys that led there, but `--omit-field` may name those. */
function withoutOmitted(object: JsonObject, keys: readonly string[], omitted: OmittedFields): JsonObject {
  if (keys.length === 1) return object;
  const path = keys.slice(0, -1).join('.');
  const value = { [path]: { ...object, [keys.at(-1)!]: undefined } };
  return (omitted.removeFrom({ value, text: '' }).value[path] ?? {}) as JsonObject;
}

function fieldsBeside(envelope: JsonRecord, contentKey: string, content: unknown): JsonRecord | undefined {
  const keys = Object.keys(envelope.value).filter((key) => key !== contentKey && canInherit(key, envelope.value[key]));
  if (keys.length === 0) return undefined;
  const hasKey = (pattern: RegExp): boolean => [contentKey, ...keys].some((key) => pattern.test(lettersOf(key)));
  const isWrapper = isEnvelopeKey(contentKey) && (!Array.isArray(content) || hasKey(OF_A_SHIPPER));
  const isOfShipper = isWrapper && !hasKey(NAMES_A_LISTENER);
  const fields = keys.map((key): EnvelopeField => {
    const value = envelope.value[key];
    const isOwn = key === ENVELOPE_FIELDS || !(isOfShipper || describesDelivery(key, value));
    return { key, json: jsonAsWritten(envelope, [key], value), isOwn };
  });
  const kept = withinLimit(isWrapper ? fields.filter(({ json }) => !repeatsRecord(json, content)) : fields);
  const own = recordOf(kept.filter(({ isOwn }) => isOwn));
  const apart = recordOf(kept.filter(({ isOwn }) => !isOwn));
  return inherit(apart && recordOf([{ key: ENVELOPE_FIELDS, json: apart.text }]), own);
}

/** Other contents, and lists of objects, are not about one record. They may be about other users. */
function canInherit(key: string, value: unknown): boolean {
  if (isEnvelopeKey(key) || NEVER_INHERITED.test(lettersOf(key))) return false;
  if (Array.isArray(value) && (value.length === 0 || value.some(isObject))) return false;
  // It may come to lie one level deeper than it did.
  return typeof value !== 'object' || value === null || key === ENVELOPE_FIELDS || !isTooDeep(value as JsonObject, 3);
}

function describesDelivery(key: string, value: unknown): boolean {
  const name = lettersOf(key);
  if (name === 'level') return !OUR_LEVELS.test(String(value));
  if (isPaging(key, value) || OF_A_REQUEST.test(name) || OF_A_TIME.test(name)) return true;
  return name !== 'context' && isObject(value) && Object.keys(value).some((inner) => isPaging(inner, value[inner]));
}

function isPaging(key: string, value: unknown): boolean {
  const name = lettersOf(key);
  return name === 'page' ? typeof value !== 'object' && !Number.isNaN(Number(value)) : OF_PAGING.test(name);
}

/** Shippers keep a parsed copy of the record, or its schema, beside it. A copy would escape `--omit-field`. */
function repeatsRecord(json: string, content: unknown): boolean {
  if (!json.includes('{')) return false;
  const record = typeof content === 'string' ? parseHeldJson(content.slice(content.indexOf('{')))?.value : content;
  const firstKeys = isObject(record) ? Object.keys(record).slice(0, 8) : [];
  return firstKeys.length > 1 && firstKeys.every((key) => json.includes(`"${key}"`) || json.includes(`"${key}\\`));
}

/** Every record repeats them, so the largest are left out if all are too many. */
function withinLimit(fields: EnvelopeField[]): EnvelopeField[] {
  const sizeOf = ({ key, json }: EnvelopeField): number => key.length + json.length;
  let chars = 0;
  return fields.sort((a, b) => sizeOf(a) - sizeOf(b)).filter((field) => (chars += sizeOf(field)) <= MAX_ENVELOPE_CHARS);
}

function recordOf(fields: readonly Pick<EnvelopeField, 'key' | 'json'>[]): JsonRecord | undefined {
  if (fields.length === 0) return undefined;
  const members = fields.map(({ key, json }) => `${JSON.stringify(key)}:${json}`);
  const text = `{${members.sort().join()}}`;
  return { value: JSON.parse(text) as JsonObject, text };
}

/** A record with the fields that it lacks, also inside its objects. A key that it has stays as it is, even if null. */
export function inherit<T extends JsonRecord | undefined>(record: T, fields: JsonRecord | undefined): JsonRecord | T {
  if (!record || !fields) return fields ?? record;
  const readDigits = (): unknown => merge(digitsOf(record) as JsonObject, digitsOf(fields) as JsonObject);
  return { ...record, value: merge(record.value, fields.value), own: record.value, digits: undefined, readDigits };
}

function merge(own: JsonObject, inherited: JsonObject): JsonObject {
  const ownKeys = new Map(Object.keys(own).map((key) => [plainName(key), key]));
  const members = Object.entries(inherited).map(([key, value]): [string, unknown] => {
    const ownKey = Object.hasOwn(own, key) ? key : ownKeys.get(plainName(key));
    if (ownKey === undefined) return [key, value];
    const ownValue = own[ownKey];
    return [ownKey, isObject(ownValue) && isObject(value) ? merge(ownValue, value) : ownValue];
  });
  return { ...own, ...Object.fromEntries(members) };
}

/** A record without the fields that are kept apart, which say nothing about what kind of record it is. */
export function withoutEnvelopeFields(record: JsonRecord): JsonRecord {
  if (record.value[ENVELOPE_FIELDS] === undefined) return record;
  const value = { ...record.value };
  Reflect.deleteProperty(value, ENVELOPE_FIELDS);
  return { ...record, value };
}
