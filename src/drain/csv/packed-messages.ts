import { sumOf } from '../../collections.js';
import type { Message } from '../../input/files/raw-csv.js';

/** Where each field lies in the head that comes before a value. */
const OFFSET = 0;
const TIME = 8;
const PARTITION = 16;
const LENGTH = 20;
const HEAD_BYTES = 24;
const TOMBSTONE = -1;

/** One block that can be handed to another thread. Cloning the objects would copy all the memory behind each value. */
export function packMessages(messages: readonly Message[]): ArrayBuffer {
  const bytes = Buffer.allocUnsafeSlow(sumOf(messages, ({ value }) => HEAD_BYTES + (value?.length ?? 0)));
  const view = new DataView(bytes.buffer);
  let at = 0;
  for (const { partition, offset, brokerTimeMs, value } of messages) {
    view.setBigInt64(at + OFFSET, offset);
    view.setFloat64(at + TIME, brokerTimeMs ?? NaN);
    view.setInt32(at + PARTITION, partition);
    view.setInt32(at + LENGTH, value?.length ?? TOMBSTONE);
    if (value) bytes.set(value, at + HEAD_BYTES);
    at += HEAD_BYTES + (value?.length ?? 0);
  }
  return bytes.buffer;
}

export function unpackMessages(packed: ArrayBuffer): Message[] {
  const view = new DataView(packed);
  const messages: Message[] = [];
  for (let at = 0; at < view.byteLength;) {
    const ms = view.getFloat64(at + TIME);
    const length = view.getInt32(at + LENGTH);
    messages.push({
      partition: view.getInt32(at + PARTITION),
      offset: view.getBigInt64(at + OFFSET),
      brokerTimeMs: Number.isNaN(ms) ? null : ms,
      value: length === TOMBSTONE ? null : Buffer.from(packed, at + HEAD_BYTES, length),
    });
    at += HEAD_BYTES + Math.max(length, 0);
  }
  return messages;
}
