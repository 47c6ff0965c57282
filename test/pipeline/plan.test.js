import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { planPartitions } from '#src/pipeline/plan-partitions.js';
import { planSlices } from '#src/pipeline/plan-slices.js';
import { DAY_MS, NOON } from '../support/records.js';

describe('planning', () => {
  const file = (number) => ({ key: `log_data/${String(number).padStart(6, '0')}.json`, size: 100_000, version: 'v' });
  const slicesOf = (files) => planSlices({ kind: 'logs', root: '/in', files }, 2 ** 21, { read: {} });

  it('moves few slice boundaries when a file arrives in the middle', () => {
    const files = Array.from({ length: 2000 }, (_, number) => file(number));
    const before = new Set(slicesOf(files.toSpliced(700, 1)).map(({ digest }) => digest));
    const after = slicesOf(files);
    assert.deepEqual(
      after.flatMap((slice) => slice.files),
      files,
    );
    assert.ok(after.length > 100 && after.filter(({ digest }) => !before.has(digest)).length <= 4);
  });

  it('splits a busy hour, and lets quiet days share a partition', () => {
    const section = (min, max, rows) => ({
      stream: 'plays',
      min,
      max,
      rows,
      weight: rows,
      checksum: `${min}`,
      samples: Array.from({ length: 10 }, (_, step) => min + ((max - min) * (step + 0.5)) / 10),
    });
    const quiet = [1, 2, 3].map((day) => section(NOON + (20 + day) * DAY_MS, NOON + (20 + day) * DAY_MS + 1000, 10));
    const sections = [section(NOON, NOON + 3_600_000, 2_500_000), ...quiet];
    const { partitions } = planPartitions([{ spills: [{ key: 'spill', sections }] }], loadSettings());
    assert.deepEqual(
      partitions.map(({ weight }) => weight),
      [500_000, 500_000, 500_000, 500_000, 500_000, 30],
    );
  });
});
