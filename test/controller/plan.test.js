import assert from 'node:assert/strict';
import { planSlices } from '#src/controller/rows/plan-slices.js';
import { cutEvenly } from '#src/controller/tables/cut-ranges.js';
import { DAY_MS, NOON } from '../support/records.js';

describe('planning', () => {
  const file = (number) => ({ key: `log_data/${String(number).padStart(6, '0')}.json`, size: 100_000, version: 'v' });
  const slicesOf = (files) => [...planSlices([{ kind: 'logs', root: '/in', files }], { logs: '' }, 2 ** 21)];

  it('moves few slice boundaries when a file arrives in the middle', () => {
    const files = Array.from({ length: 2000 }, (_, number) => file(number));
    const before = new Set(slicesOf(files.toSpliced(700, 1)).map((slice) => JSON.stringify(slice)));
    const after = slicesOf(files);
    assert.deepEqual(
      after.flatMap((slice) => slice.files),
      files,
    );
    assert.ok(after.length > 100 && after.filter((slice) => !before.has(JSON.stringify(slice))).length <= 4);
  });

  const section = (min, max, weight) => ({
    weight,
    samples: Array.from({ length: 10 }, (_, step) => min + ((max - min) * (step + 0.5)) / 10),
  });
  const weightsOf = (sections, limit) =>
    cutEvenly(sections, { start: 0, end: NOON + 9 * DAY_MS }, limit).map(({ weight }) => weight);

  it('splits a busy hour evenly, and lets quiet days share a partition', () => {
    const quiet = [1, 2, 3].map((day) => section(NOON + day * DAY_MS, NOON + day * DAY_MS + 1000, 10));
    assert.deepEqual(weightsOf([section(NOON, NOON + 3_600_000, 600_000)], { weight: 500_000 }), [300_000, 300_000]);
    assert.deepEqual(weightsOf(quiet, { weight: 500_000 }), [30]);
  });

  describe('beside a published part', () => {
    const kept = { start: 100, end: 200 };
    const cutsOf = (sections, ranges = [kept]) =>
      cutEvenly(sections, { start: 0, end: 1000 }, { weight: 500_000 }, ranges).map(({ weight }) => weight);

    it('lets it grow to the limit, and then starts another', () => {
      assert.deepEqual(cutsOf([section(100, 200, 100_000), section(200, 300, 400_000)]), [500_000]);
      assert.deepEqual(cutsOf([section(100, 200, 100_000), section(200, 300, 450_000)]), [100_000, 450_000]);
    });

    it('joins no two of them', () => {
      const sections = [section(100, 200, 10), section(300, 400, 20)];
      assert.deepEqual(cutsOf(sections, [kept, { start: 300, end: 400 }]), [10, 20]);
    });

    it('cuts it only when late rows have made it too large for a worker', () => {
      assert.deepEqual(cutsOf([section(100, 200, 700_000)]), [700_000]);
      assert.deepEqual(cutsOf([section(100, 200, 1_200_000)]), [480_000, 480_000, 240_000]);
    });
  });

  it('leaves a narrow range of ids whole, however many rows it has', () => {
    assert.deepEqual(weightsOf([section(1, 100, 5000)], { weight: 1000, freeWidth: 1000 }), [5000]);
  });
});
