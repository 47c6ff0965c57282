import { isObject, type JsonObject, type JsonRecord, parseText } from '../json/parse.js';
import { prefixLength } from '../json/prefix.js';
import { isEnvelopeKey, MAX_ENVELOPES } from '../json/record-lists.js';
import { Fault } from '../reject.js';
import { pathOf, valueAt } from './paths.js';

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

export interface Opened {
  contents: Contents;
  /** The keys that lead to each value that was opened. */
  paths: string[][];
}

/** What the items of a list or an envelope inherit from it. */
type Origin = Required<Pick<JsonRecord, 'text' | 'path' | 'depth' | 'isListed'>>;

/** The items of the list that `read.recordsAt` names; undefined for a record without one, or that is such an item. */
export function openNamedList(record: JsonRecord, recordsAt: string): Opened | undefined {
  if (recordsAt === '' || record.isListed) return undefined;
  const { value, text, path = [], depth = 0 } = record;
  const keys = pathOf(value, recordsAt);
  const list = valueAt(value, keys);
  if (!Array.isArray(list)) return undefined;
  const contents = openList(list, { text, path: [...path, ...keys], depth, isListed: true });
  return { contents, paths: [keys] };
}

/** What an envelope holds; undefined for a record that is no envelope. */
export function openEnvelope(record: JsonRecord): Opened | undefined {
  const { value, text, path = [], depth = 0, isListed = false } = record;
  if (depth >= MAX_ENVELOPES) return undefined;
  // CloudWatch sends these to see whether the destination answers.
  if (value.messageType === 'CONTROL_MESSAGE') return { contents: [], paths: [] };
  let contents: Contents = [];
  const paths: string[][] = [];
  for (const key of envelopeKeysOf(value)) {
    const inner = openContent(value[key], { text, path: [...path, key], depth: depth + 1, isListed });
    if (!inner) continue;
    contents = contents.concat(inner);
    paths.push([key]);
  }
  return paths.length > 0 ? { contents, paths } : undefined;
}

/** Beside a `message`, an object under `log` describes the file that was shipped, as in Filebeat. */
function envelopeKeysOf(value: JsonObject): string[] {
  const describesFile = isObject(value.log) && typeof value.message === 'string' && value.message.includes('{');
  return Object.keys(value).filter((key) => isEnvelopeKey(key) && !(describesFile && key === 'log'));
}

function openContent(content: unknown, origin: Origin): Contents | undefined {
  if (!Array.isArray(content)) {
    const inner = openItem(content, origin);
    return inner && [inner];
  }
  const items = openList(content, origin);
  const holdsNoRecord = items.length > 0 && items.every((item) => 'fault' in item && item.fault === NOT_A_RECORD);
  return holdsNoRecord ? undefined : items;
}

function openList(list: readonly unknown[], origin: Origin): Contents {
  return list.map((item, index) => {
    const inner = openItem(item, { ...origin, path: [...origin.path, String(index)] });
    return inner ?? { fault: NOT_A_RECORD, text: JSON.stringify(item), depth: origin.depth };
  });
}

function openItem(content: unknown, origin: Origin): JsonRecord | Broken | undefined {
  const { text, path, depth, isListed } = origin;
  if (isObject(content)) return { value: content, text, path, depth, isListed };
  if (typeof content !== 'string') return undefined;
  const json = HOLDS_JSON.exec(content.slice(prefixLength(content)))?.[1];
  if (json === undefined) return undefined;
  const inner = parseText(json);
  if (!(inner instanceof Fault)) return { value: inner.value, text: inner.text, depth, isListed };
  // A message that only quotes some JSON is no broken record.
  return HOLDS_JSON.test(content) ? { fault: inner, text: json, depth } : undefined;
}
