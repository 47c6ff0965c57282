import assert from 'node:assert/strict';
import { committedMessages } from '#src/drain/kafka/fetch.js';

describe('a fetch', () => {
  const batch = (offset, producer, attributes, records, lastOffsetDelta = 0) => ({
    firstOffset: BigInt(offset),
    producerId: BigInt(producer),
    attributes,
    lastOffsetDelta,
    firstTimestamp: 5n,
    maxTimestamp: 9n,
    records: records.map((record) => ({ offsetDelta: 0, timestampDelta: 0n, ...record })),
  });
  const data = (offset, producer) => batch(offset, producer, 0x10, [{}]);
  const marker = (offset, producer, type) => batch(offset, producer, 0x30, [{ key: Buffer.of(0, 0, 0, type) }]);

  it("drops a producer's aborted transactions, even one whose marker is still to come, and keeps its others", () => {
    const records = [data(0, 1), data(1, 2), marker(2, 1, 0), data(3, 1), marker(4, 1, 1), data(5, 1)];
    const abortedTransactions = [5n, 0n].map((firstOffset) => ({ producerId: 1n, firstOffset }));
    const { messages, next } = committedMessages({ records, abortedTransactions }, 0n, 99n);
    assert.deepEqual([messages.map(({ offset }) => offset), next], [[1n, 3n], 6n]);
  });

  it("gets past compacted offsets, stops at the end, and takes the broker's time where it is set", () => {
    const records = [batch(0, -1, 0x08, [{}, { offsetDelta: 2 }], 6), batch(7, -1, 0, [], 2), batch(10, -1, 0, [{}])];
    const { messages, next } = committedMessages({ records }, 1n, 10n);
    assert.deepEqual([messages.map(({ offset, brokerTimeMs }) => [offset, brokerTimeMs]), next], [[[2n, 9]], 10n]);
  });
});
