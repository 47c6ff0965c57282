import { type Connection, fetchV13 } from '@platformatic/kafka';
import { sumOf } from '../../collections.js';
import { MESSAGE_EXTRA_BYTES } from '../source/source.js';

export const READ_UNCOMMITTED = 0;
export const READ_COMMITTED = 1;

export interface FetchRequest {
  topicId: string;
  partition: number;
  fetchOffset: bigint;
  fetchBytes: number;
}

const WAIT_MS = 500;
const LEAST_BYTES = 1;
const NO_SESSION = 0;
const NO_EPOCH = -1;
const NO_RACK = '';

/** Small, as nothing is known yet of how a partition's batches unpack. A larger batch is still sent whole. */
export const FIRST_FETCH_BYTES = 2 ** 15;
const LARGEST_FETCH_BYTES = 2 ** 20;
const UNPACKED_BYTES = 2 * 2 ** 20;

/** Committed batches of one partition, from its leader. */
export function fetchOnce(
  leader: Connection,
  { topicId, partition, fetchOffset, fetchBytes }: FetchRequest,
): Promise<fetchV13.FetchResponse> {
  const wanted = {
    partition,
    fetchOffset,
    partitionMaxBytes: fetchBytes,
    currentLeaderEpoch: NO_EPOCH,
    lastFetchedEpoch: NO_EPOCH,
  };
  const topics = [{ topicId, partitions: [wanted] }];
  return fetchV13.api.async(
    leader,
    WAIT_MS,
    LEAST_BYTES,
    fetchBytes,
    READ_COMMITTED,
    NO_SESSION,
    NO_EPOCH,
    topics,
    [],
    NO_RACK,
  );
}

/**
 * How much to ask for after this fetch. The client unpacks a fetch all at once, and compressed batches or tiny messages
 * can take a hundred times their size on the wire.
 */
export function nextFetchBytes({ records }: fetchV13.FetchResponsePartition): number {
  const batches = records ?? [];
  const sent = sumOf(batches, ({ length }) => length);
  const unpacked = sumOf(batches, (batch) => sumOf(batch.records, ({ length }) => length + MESSAGE_EXTRA_BYTES));
  return unpacked === 0
    ? FIRST_FETCH_BYTES
    : Math.min(LARGEST_FETCH_BYTES, Math.ceil((UNPACKED_BYTES * sent) / unpacked));
}
