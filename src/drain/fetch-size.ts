import type { fetchV13 } from '@platformatic/kafka';
import { sumOf } from '../counts.js';
import { MESSAGE_EXTRA_BYTES } from './source.js';

/** Small, as nothing is known yet of how a partition's batches unpack. A larger batch is still sent whole. */
export const FIRST_FETCH_BYTES = 2 ** 15;
const LARGEST_FETCH_BYTES = 2 ** 20;
const UNPACKED_BYTES = 2 * 2 ** 20;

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
