import type { fetchV13 } from '@platformatic/kafka';
import type { Message } from '../../input/files/raw-csv.js';

const LOG_APPEND_TIME = 0x08;
const TRANSACTIONAL = 0x10;
const CONTROL = 0x20;
const ABORT_MARKER = 0;
const LAST_DATE_MS = Date.UTC(9999, 11, 31);

/**
 * The committed messages of a fetch, from `from` up to, not including, `end`. The client's own filter is not used:
 * it lets an aborted transaction through when its marker lies in a later fetch, or its producer aborted twice.
 */
export function committedMessages(
  fetched: fetchV13.FetchResponsePartition,
  from: bigint,
  end: bigint,
): { messages: Message[]; next: bigint } {
  const upcoming = (fetched.abortedTransactions ?? []).toSorted((a, b) => Number(b.firstOffset - a.firstOffset));
  const aborting = new Set<bigint>();
  const messages: Message[] = [];
  let next = from;
  for (const {
    firstOffset,
    lastOffsetDelta,
    attributes,
    producerId,
    records,
    firstTimestamp,
    maxTimestamp,
  } of fetched.records ?? []) {
    // From the header and not the last record, which compaction may have removed.
    const batchEnd = firstOffset + BigInt(lastOffsetDelta) + 1n;
    if (batchEnd > next) next = batchEnd < end ? batchEnd : end;
    while (upcoming.length > 0 && upcoming.at(-1)!.firstOffset < batchEnd) aborting.add(upcoming.pop()!.producerId);
    if (attributes & CONTROL) {
      if (records[0]?.key?.readInt16BE(2) === ABORT_MARKER) aborting.delete(producerId);
    } else if (!(attributes & TRANSACTIONAL && aborting.has(producerId))) {
      for (const { offsetDelta, timestampDelta, value } of records) {
        const offset = firstOffset + BigInt(offsetDelta);
        if (offset < from || offset >= end) continue;
        const ms = Number(attributes & LOG_APPEND_TIME ? maxTimestamp : firstTimestamp + timestampDelta);
        messages.push({
          partition: fetched.partitionIndex,
          offset,
          brokerTimeMs: ms >= 0 && ms <= LAST_DATE_MS ? ms : null,
          value,
        });
      }
    }
  }
  return { messages, next };
}
