// An envelope is an object around one record or a list of them, as a log shipper or an SDK writes it. This file opens
// envelopes, and hands their other fields on to the records, in one of three ways:
//
// - A field that a record could have had itself, such as the user of a batch, becomes the record's own if it lacks it.
// - Any other is kept apart, under `ENVELOPE_FIELDS`, where only a path reads it. So a shipper's `ts` is not taken for
//   the event's, and an event that is delivered again is still equal to itself.
// - Credentials, the envelope's own id, and what is not about one record are left out.
import { plainName } from '../../config/setting.js';
import { ENVELOPE_FIELDS, type Path } from '../fields/paths.js';
import {
  digitsOf,
  isObject,
  isTooDeep,
  jsonAsWritten,
  type JsonObject,
  type JsonRecord,
  type ParsedJson,
  parseHeldJson,
  parseText,
  partOf,
} from '../json/parse.js';
import { prefixLength } from '../json/prefix.js';
import { isEnvelopeKey, MAX_ENVELOPE_CHARS, MAX_ENVELOPES } from '../json/record-lists.js';
import { Fault } from '../reject.js';
import type { TypedReader } from './typed-reader.js';

const namesIn = (...keys: string[]): Set<string> => new Set(keys.map(plainName));

/** What Segment, Amplitude, PostHog and Google Analytics call the sender of an event. These tell guests apart. */
const SENDER_IDS = ['anonymousId', 'device_id', 'distinct_id', 'client_id', 'app_instance_id'];
/** Beside our own fields, a batch shares these with its records. */
const SHARED_KEYS = namesIn('context', ...SENDER_IDS);
/** These fields of ours describe one event. On an envelope they mean something else. */
const KEYS_OF_ONE_EVENT = namesIn('length', 'duration', 'msPlayed', 'itemInSession', 'status', 'method');
/** No shipper writes these, so an envelope with one was made by the application. */
const APPLICATION_KEYS = namesIn('userId', 'sessionId', 'anonymousId');
/** CloudWatch, Kafka and Fluent Bit write these. An envelope with one is a shipper's, even if it holds a list. */
const SHIPPER_KEYS = namesIn('logEvents', 'topic', 'partition', 'kubernetes');
/** A path would take the envelope's id for that of each record that has none. */
const ID_KEYS = namesIn('id', 'uuid', 'messageId', 'eventId');
/** Only its name tells a credential from the id of a stream or a device: both are the same text in every envelope. */
const CREDENTIAL = /((write|api|access)[-_]?key|token|secret|password|authorization|cookie|signature)$/i;

/** JSON, perhaps after Schema Registry's framing. */
const HOLDS_JSON = /^(?:\0.{4}(?=\{))?\s*(\{.*)$/s;
const NOT_A_RECORD = new Fault('not_an_object', 'this item of the list is not a JSON object');
/** How deep `findList` looks, and how far into each list. */
const LIST_SEARCH = { depth: 4, items: 100 };

/** Text that should have been a record. */
interface Broken {
  fault: Fault;
  text: string;
  /** How many envelopes it came in. */
  depth: number;
}

type Contents = (JsonRecord | Broken)[];

/** One value of an envelope that holds records. */
export interface Opened {
  contents: Contents;
  /** The keys that lead to it. */
  keys: string[];
}

/** What the items of a list or an envelope take over from it. */
type Origin = Required<Pick<JsonRecord, 'depth' | 'isListed'>>;

/** The items of the list that `read.recordsAt` names; undefined for a record without one, or that is such an item. */
export function openNamedList(record: JsonRecord, recordsAt: Path | undefined): Opened[] | undefined {
  const found = record.isListed ? undefined : recordsAt?.findOwn(record);
  if (!found) return undefined;
  const { value, keys, source, keysInSource } = found;
  const list = typeof value === 'string' ? parseHeldJson(value) : partOf(source, keysInSource, value);
  if (!Array.isArray(list?.value)) return undefined;
  return [{ contents: openList(list, { depth: record.depth ?? 0, isListed: true }), keys }];
}

/** What an envelope holds; undefined for a record that is no envelope. */
export function openEnvelope(record: JsonRecord): Opened[] | undefined {
  const { value, depth = 0, isListed = false } = record;
  if (depth >= MAX_ENVELOPES) return undefined;
  // CloudWatch sends these to see whether the destination answers.
  if (value.messageType === 'CONTROL_MESSAGE') return [];
  const opened: Opened[] = [];
  for (const key of listContentKeys(value)) {
    const contents = openContent(partOf(record, [key], value[key]), { depth: depth + 1, isListed });
    if (contents) opened.push({ contents, keys: [key] });
  }
  return opened.length > 0 ? opened : undefined;
}

/** Beside a `message`, an object under `log` describes the file that was shipped, as in Filebeat. */
function listContentKeys(value: JsonObject): string[] {
  const describesFile = isObject(value.log) && typeof value.message === 'string' && value.message.includes('{');
  return Object.keys(value).filter((key) => isEnvelopeKey(key) && !(describesFile && key === 'log'));
}

function openContent(content: ParsedJson, origin: Origin): Contents | undefined {
  if (!Array.isArray(content.value)) {
    const inner = openItem(content, origin);
    return inner && [inner];
  }
  const items = openList(content, origin);
  const holdsNoRecord = items.length > 0 && items.every((item) => 'fault' in item && item.fault === NOT_A_RECORD);
  return holdsNoRecord ? undefined : items;
}

function openList(list: ParsedJson, origin: Origin): Contents {
  return (list.value as unknown[]).map((item, index) => {
    const inner = openItem(partOf(list, [String(index)], item), origin);
    return inner ?? { fault: NOT_A_RECORD, text: JSON.stringify(item), depth: origin.depth };
  });
}

function openItem(item: ParsedJson, { depth, isListed }: Origin): JsonRecord | Broken | undefined {
  const { value: content, text, readDigits } = item;
  if (isObject(content)) return { value: content, text, readDigits, depth, isListed };
  if (typeof content !== 'string') return undefined;
  const json = HOLDS_JSON.exec(content.slice(prefixLength(content)))?.[1];
  if (json === undefined) return undefined;
  const inner = parseText(json);
  if (!(inner instanceof Fault)) return { value: inner.value, text: inner.text, depth, isListed };
  // A message that only quotes some JSON is no broken record.
  return HOLDS_JSON.test(content) ? { fault: inner, text: json, depth } : undefined;
}

/** The keys that lead to the longest list of objects in a record, or of those that have a wanted item. */
export function findList(
  record: JsonObject,
  isWanted: (item: JsonObject) => boolean = () => true,
): string[] | undefined {
  let longest: { keys: string[]; length: number } | undefined;
  function visit(value: unknown, keys: string[]): void {
    if (Array.isArray(value)) {
      const isLonger = value.length > (longest?.length ?? 0);
      if (isLonger && value.slice(0, LIST_SEARCH.items).some((item) => isObject(item) && isWanted(item)))
        longest = { keys, length: value.length };
    } else if (isObject(value) && keys.length < LIST_SEARCH.depth) {
      for (const key in value) if (typeof value[key] === 'object') visit(value[key], [...keys, key]);
    }
  }
  visit(record, []);
  return longest?.keys;
}

interface EnvelopeField {
  key: string;
  json: string;
}

/**
 * The fields that an envelope gives to the records at some of its keys. Each object on the way there counts, and the
 * nearest wins. Undefined if there are none.
 */
export function collectFields(
  envelope: JsonRecord,
  keys: readonly string[],
  typed: TypedReader,
): JsonRecord | undefined {
  let fields: JsonRecord | undefined;
  let place: ParsedJson = envelope;
  for (const [depth, key] of keys.entries()) {
    while (typeof place.value === 'string') place = parseHeldJson(place.value) ?? { value: null, text: 'null' };
    const content = (place.value as JsonObject | null | undefined)?.[key];
    if (isObject(place.value)) {
      const value = withoutOmitted(place.value, keys.slice(0, depth + 1), typed);
      fields = inherit(collectFieldsBeside({ ...place, value }, key, content, typed), fields);
    }
    place = partOf(place, [key], content);
  }
  return fields;
}

/** A record has the fields of an inner object without the keys that led there, but `--omit-field` may name those. */
function withoutOmitted(object: JsonObject, keys: readonly string[], { omitted }: TypedReader): JsonObject {
  if (keys.length === 1) return object;
  const path = keys.slice(0, -1).join('.');
  const value = { [path]: { ...object, [keys.at(-1)!]: undefined } };
  return (omitted.removeFrom({ value, text: '' }).value[path] ?? {}) as JsonObject;
}

function collectFieldsBeside(
  envelope: JsonRecord,
  contentKey: string,
  content: unknown,
  typed: TypedReader,
): JsonRecord | undefined {
  const { value } = envelope;
  const keys = Object.keys(value).filter((key) => key !== contentKey && canInherit(key, value[key]));
  if (keys.length === 0) return undefined;
  const hasKeyIn = (names: Set<string>): boolean => [contentKey, ...keys].some((key) => names.has(plainName(key)));
  const isWrapper = isEnvelopeKey(contentKey) && (!Array.isArray(content) || hasKeyIn(SHIPPER_KEYS));
  const isOfShipper = isWrapper && !hasKeyIn(APPLICATION_KEYS);
  const all = keys.map((key) => ({ key, json: jsonAsWritten(envelope, [key], withoutCredentials(value[key])) }));
  const kept = withinLimit(isWrapper ? all.filter(({ json }) => !repeatsRecord(json, content)) : all);
  const isOwn = ({ key }: EnvelopeField): boolean =>
    key === ENVELOPE_FIELDS || (!isOfShipper && isShared(key, value[key], typed));
  const apart = toRecord(kept.filter((field) => !isOwn(field)));
  return inherit(apart && toRecord([{ key: ENVELOPE_FIELDS, json: apart.text }]), toRecord(kept.filter(isOwn)));
}

/** Other contents, and lists of objects, are not about one record. They may be about other users. */
function canInherit(key: string, value: unknown): boolean {
  if (isEnvelopeKey(key) || ID_KEYS.has(plainName(key)) || CREDENTIAL.test(key)) return false;
  if (Array.isArray(value) && (value.length === 0 || value.some(isObject))) return false;
  // It may come to lie one level deeper than it did.
  return typeof value !== 'object' || value === null || key === ENVELOPE_FIELDS || !isTooDeep(value as JsonObject, 3);
}

/** They lie further in among the headers of a request. */
function withoutCredentials(value: unknown): unknown {
  if (!isObject(value)) return value;
  const others = Object.entries(value).filter(([key]) => !CREDENTIAL.test(key));
  return Object.fromEntries(others.map(([key, inner]) => [key, withoutCredentials(inner)]));
}

/** A `page` that is a number is that of an export, and a `level` that the tables do not know is a logger's. */
function isShared(key: string, value: unknown, typed: TypedReader): boolean {
  const name = plainName(key);
  if (name === 'page') return typeof value === 'string' && Number.isNaN(Number(value));
  if (name === 'level') return typed.levels.includes(String(value).trim().toLowerCase());
  return SHARED_KEYS.has(name) || (typed.fields.isOurField(key) && !KEYS_OF_ONE_EVENT.has(name));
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

function toRecord(fields: readonly EnvelopeField[]): JsonRecord | undefined {
  if (fields.length === 0) return undefined;
  const members = fields.map(({ key, json }) => `${JSON.stringify(key)}:${json}`);
  const text = `{${members.sort().join()}}`;
  return { value: JSON.parse(text) as JsonObject, text };
}

/** A record with the fields that it lacks, also inside its objects. A key that it has stays as it is, even if null. */
export function inherit<T extends JsonRecord | undefined>(record: T, fields: JsonRecord | undefined): JsonRecord | T {
  if (!record || !fields) return fields ?? record;
  const readDigits = (): unknown => merge(digitsOf(record) as JsonObject, digitsOf(fields) as JsonObject);
  return { ...record, value: merge(record.value, fields.value), digits: undefined, readDigits };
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
