import {
  isObject,
  type JsonObject,
  type JsonRecord,
  type ParsedJson,
  parseHeldJson,
  parseText,
  partOf,
} from '../json/parse.js';
import { prefixLength } from '../json/prefix.js';
import { isEnvelopeKey, MAX_ENVELOPES } from '../json/record-lists.js';
import { Fault } from '../reject.js';
import type { Path } from './paths.js';

/** JSON, perhaps after Schema Registry's framing. */
const HOLDS_JSON = /^(?:\0.{4}(?=\{))?\s*(\{.*)$/s;
const NOT_A_RECORD = new Fault('not_an_object', 'this item of the list is not a JSON object');

/** Text that should have been a record. */
export interface Broken {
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
  for (const key of envelopeKeysOf(value)) {
    const contents = openContent(partOf(record, [key], value[key]), { depth: depth + 1, isListed });
    if (contents) opened.push({ contents, keys: [key] });
  }
  return opened.length > 0 ? opened : undefined;
}

/** Beside a `message`, an object under `log` describes the file that was shipped, as in Filebeat. */
function envelopeKeysOf(value: JsonObject): string[] {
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
