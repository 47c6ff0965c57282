import assert from 'node:assert/strict';
import fc from 'fast-check';
import { packMessages, unpackMessages } from '#src/drain/csv/writer.js';

describe('packed messages', () => {
  it('come back as they went in, with an empty value apart from a tombstone', () => {
    const message = fc.record(
      {
        partition: fc.nat(),
        offset: fc.bigInt(0n, 2n ** 63n - 1n),
        brokerTimeMs: fc.option(fc.maxSafeNat()),
        value: fc.option(fc.uint8Array().map(Buffer.from)),
      },
      { noNullPrototype: true },
    );
    fc.assert(
      fc.property(fc.array(message), (messages) => {
        const packed = packMessages(messages);
        assert.deepEqual(unpackMessages(structuredClone(packed, { transfer: [packed] })), messages);
      }),
    );
  });
});
