import assert from 'node:assert/strict';
import { sqlMemoryMib } from '#src/runner/limits.js';

describe("DuckDB's share of the memory", () => {
  it('fits beside a full heap', () => {
    for (const [limitMib, heapMib] of [
      [512, 259],
      [1024, 524],
      [1024, 816],
      [2048, 1584],
    ])
      assert.ok(heapMib + sqlMemoryMib(limitMib, heapMib) <= limitMib - 128, `${heapMib} of ${limitMib}`);
  });

  it('is half of a large machine', () => assert.equal(sqlMemoryMib(32_768, 4144), 16_384));
});
