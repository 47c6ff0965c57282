import { isObject, type JsonRecord, parseText } from '../json/parse.js';
import { Fault } from '../reject.js';

/** Where shippers put the record, or a list of records: Kafka Connect, Fluent Bit, Vector, CloudWatch, AWS events. */
const ENVELOPE_KEY = /^(payload|value|log|message|body|logEvents|records)$/i;
/** JSON, perhaps after Schema Registry's framing. */
const HOLDS_JSON = /^(?:\0.{4}(?=\{))?\s*(\{.*)$/s;
const MAX_ENVELOPES = 8;
const NOT_A_RECORD = new Fault('not_an_object', 'this item of the envelope is not a JSON object');

/** Text that should have been a record. */
export interface Broken {
  fault: Fault;
  text: string;
}

/** What an envelope holds; undefined for a record that is no envelope. */
export function openEnvelope(record: JsonRecord): (JsonRecord | Broken)[] | undefined {
  const { value, text, path = [], depth = 0 } = record;
  if (depth >= MAX_ENVELOPES) return undefined;
  // CloudWatch sends these to see whether the destination answers.
  if (value.messageType === 'CONTROL_MESSAGE') return [];
  const open = (content: unknown, place: string[]): JsonRecord | Broken | undefined => {
    if (isObject(content)) return { value: content, text, path: [...path, ...place], depth: depth + 1 };
    const json = typeof content === 'string' ? HOLDS_JSON.exec(content)?.[1] : undefined;
    if (json === undefined) return undefined;
    const inner = parseText(json);
    return inner instanceof Fault ? { fault: inner, text: json } : { ...inner, depth: depth + 1 };
  };
  for (const [key, content] of Object.entries(value)) {
    if (!ENVELOPE_KEY.test(key)) continue;
    if (Array.isArray(content)) {
      const items = content.map((item, index) => open(item, [key, String(index)]));
      if (items.length > 0 && !items.some(Boolean)) continue;
      return items.map((item, index) => item ?? { fault: NOT_A_RECORD, text: JSON.stringify(content[index]) });
    }
    const inner = open(content, [key]);
    if (inner) return [inner];
  }
  return undefined;
}
