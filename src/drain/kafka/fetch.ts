// Fetching from a partition's leader, below the client's own consumer: how much to ask for, how its batches unpack,
// and which of their messages are committed.
import { setTimeout as sleep } from 'node:timers/promises';
import { compressionsAlgorithms, type Consumer, fetchV13 } from '@platformatic/kafka';
import { uncompressSync } from 'snappy';
import { sumOf } from '../../collections.js';
import type { Message } from '../../input/files/raw-csv.js';
import { type Fetched, MESSAGE_EXTRA_BYTES } from '../source.js';

export const READ_COMMITTED = 1;
const WAIT_MS = 500;
const LEAST_BYTES = 1;
const NO_SESSION = 0;
const NO_EPOCH = -1;
const NO_RACK = '';

/** Small, as nothing is known yet of how a partition's batches unpack. A larger batch is still sent whole. */
const FIRST_FETCH_BYTES = 2 ** 15;
const LARGEST_FETCH_BYTES = 2 ** 20;
const UNPACKED_BYTES = 2 * 2 ** 20;

export interface PartitionToFetch {
  topic: string;
  topicId: string;
  partition: number;
  /** The offset before which reading stops. */
  end: bigint;
}

export class Fetcher {
  #maxBytes = FIRST_FETCH_BYTES;

  constructor(
    private readonly wanted: PartitionToFetch,
    private readonly signal: AbortSignal,
  ) {}

  async fetch(client: Consumer, fetchOffset: bigint): Promise<Fetched> {
    const { topic, topicId, partition, end } = this.wanted;
    const { leader } = (await client.metadata({ topics: [topic] })).topics.get(topic)!.partitions[partition]!;
    const connection = (await client.connectToBrokers([leader])).get(leader);
    if (!connection) throw new Error(`partition ${partition} of ${topic} has no leader`);
    const maxBytes = this.#maxBytes;
    const epochs = { currentLeaderEpoch: NO_EPOCH, lastFetchedEpoch: NO_EPOCH };
    const topics = [{ topicId, partitions: [{ partition, fetchOffset, partitionMaxBytes: maxBytes, ...epochs }] }];
    const { responses, throttleTimeMs } = await fetchV13.api.async(
      connection,
      WAIT_MS,
      LEAST_BYTES,
      maxBytes,
      READ_COMMITTED,
      NO_SESSION,
      NO_EPOCH,
      topics,
      [],
      NO_RACK,
    );
    if (throttleTimeMs > 0) await sleep(throttleTimeMs, undefined, { signal: this.signal });
    // Under a quota, the broker answers with nothing but the time to wait.
    if (throttleTimeMs > 0 && responses.length === 0) return { messages: [], next: fetchOffset, topicId };
    const fetched = responses[0]?.partitions[0];
    const committed = fetched && committedMessages(fetched, fetchOffset, end);
    if (!committed || committed.next === fetchOffset)
      throw new Error(`nothing came for offset ${fetchOffset} of ${topic}, partition ${partition}`);
    this.#maxBytes = nextFetchBytes(fetched);
    return { ...committed, topicId };
  }
}

/**
 * How much to ask for after this fetch. The client unpacks a fetch all at once, and compressed batches or tiny messages
 * can take a hundred times their size on the wire.
 */
function nextFetchBytes({ records }: fetchV13.FetchResponsePartition): number {
  const batches = records ?? [];
  const sent = sumOf(batches, ({ length }) => length);
  const unpacked = sumOf(batches, (batch) => sumOf(batch.records, ({ length }) => length + MESSAGE_EXTRA_BYTES));
  if (unpacked === 0) return FIRST_FETCH_BYTES;
  return Math.min(LARGEST_FETCH_BYTES, Math.ceil((UNPACKED_BYTES * sent) / unpacked));
}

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
  for (const batch of fetched.records ?? []) {
    const { firstOffset, lastOffsetDelta, attributes, producerId, records, firstTimestamp, maxTimestamp } = batch;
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
        const brokerTimeMs = ms >= 0 && ms <= LAST_DATE_MS ? ms : null;
        messages.push({ partition: fetched.partitionIndex, offset, brokerTimeMs, value });
      }
    }
  }
  return { messages, next };
}

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
/** The magic, then two version numbers. */
const XERIAL_HEADER_BYTES = 16;

/** Kafka's own producers frame Snappy as snappy-java does, in blocks with their lengths. The client knows only bare Snappy. */
export function acceptFramedSnappy(): void {
  const uncompress = (bytes: Buffer): Buffer => uncompressSync(bytes, { asBuffer: true }) as Buffer;
  const decompressSync: typeof compressionsAlgorithms.snappy.decompressSync = (data) => {
    const bytes = Buffer.isBuffer(data) ? data : data.buffer;
    if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return uncompress(bytes);
    const blocks: Buffer[] = [];
    for (let at = XERIAL_HEADER_BYTES; at < bytes.length; at += 4 + bytes.readUInt32BE(at)) {
      blocks.push(uncompress(bytes.subarray(at + 4, at + 4 + bytes.readUInt32BE(at))));
    }
    return Buffer.concat(blocks);
  };
  Object.assign(compressionsAlgorithms.snappy, { decompressSync });
}
