import { sumOf } from '../../collections/counts.js';
import { isInRange, type KeyRange } from '../../collections/ranges.js';
import type { Section } from '../../stored-rows/files/section-writer.js';

export interface WeighedRange {
  range: KeyRange;
  weight: number;
}

export interface Limit {
  /** The most weight that one reducer holds. */
  weight: number;
  /** A reducer keeps one row for each whole-number key, so a range this narrow fits however many rows go in. */
  freeWidth?: number;
}

interface Sample {
  key: number;
  weight: number;
}

/** Cuts a range into as few ranges as the limit allows, of about equal weight. Between them they cover it. */
export function cutEvenly(
  sections: readonly Pick<Section, 'samples' | 'weight'>[],
  whole: KeyRange,
  limit: Limit,
): WeighedRange[] {
  const samples = samplesIn(sections, whole);
  const total = sumOf(samples, ({ weight }) => weight);
  const evenWeight = total / Math.ceil(total / limit.weight);
  const ranges: WeighedRange[] = [];
  let start = whole.start;
  let lowestKey = samples[0]?.key ?? 0;
  let lastKey = lowestKey;
  let weight = 0;
  for (const sample of samples) {
    const isFull = weight >= evenWeight && sample.key - lowestKey >= (limit.freeWidth ?? 0);
    if (isFull && sample.key !== lastKey) {
      // Between two keys, so that a commit names nobody's id.
      const edge = lastKey + (sample.key - lastKey) / 2;
      ranges.push({ range: { start, end: edge }, weight });
      start = edge;
      lowestKey = sample.key;
      weight = 0;
    }
    weight += sample.weight;
    lastKey = sample.key;
  }
  return [...ranges, { range: { start, end: whole.end }, weight }];
}

function samplesIn(sections: readonly Pick<Section, 'samples' | 'weight'>[], range: KeyRange): Sample[] {
  const found: Sample[] = [];
  for (const { samples, weight } of sections) {
    for (const key of samples) if (isInRange(key, range)) found.push({ key, weight: weight / samples.length });
  }
  return found.sort((a, b) => a.key - b.key);
}
