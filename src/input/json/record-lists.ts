// Where records lie inside another object. Small objects and those that are streamed follow the same rules.

/** Kafka Connect, Fluent Bit, Vector, CloudWatch, AWS events and Segment put a record, or a list of them, here. */
const ENVELOPE_KEY = /^(payload|value|log|message|body|logEvents|records|batch)$/i;
export const MAX_ENVELOPES = 8;
/** How much of an envelope's other fields its records get. It is Segment's limit for a whole event. */
export const MAX_ENVELOPE_CHARS = 32 * 1024;
/** Text that a shell takes as one word, with no quotes. */
const PLAIN_PATH = /^\w[\w.-]{0,79}$/;

export const isEnvelopeKey = (key: string): boolean => ENVELOPE_KEY.test(key);

/** Whether the keys lead to the list that `read.recordsAt` names, perhaps through envelopes. */
export function leadsToNamedList(keys: readonly string[], recordsAt: string): boolean {
  if (recordsAt === '' || keys.length === 0) return false;
  return keys.join('.') === recordsAt || (isEnvelopeKey(keys[0]!) && leadsToNamedList(keys.slice(1), recordsAt));
}

/** Envelopes are opened before their records are stored, so a path into those starts after the envelopes' keys. */
export function withoutEnvelopes(recordsAt: string): string {
  const [first = '', ...rest] = recordsAt.split('.');
  return rest.length > 0 && isEnvelopeKey(first) ? withoutEnvelopes(rest.join('.')) : recordsAt;
}

/** The end of a message about an object that has a list of objects at these keys. */
export function adviseOnList(keys: readonly string[]): string {
  const path = keys.join('.');
  if (PLAIN_PATH.test(path)) return `--records-at ${path} would read its list of records`;
  return `--records-at would read the list of records at ${JSON.stringify(path.slice(0, 80))}`;
}
