// Shares a range of keys out among reducers, by the samples of its keys that the indexes of row files hold.
import { isInRange, type KeyRange, overlaps, sumOf } from '../../collections.js';
import type { Section } from '../../ledger/row-files/sections.js';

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

type Sampled = Pick<Section, 'samples' | 'weight'>;

/** A range that is kept whole may grow to this many times the limit, or to a weight that any worker holds. */
const MOST_GROWTH = { factor: 1.5, weight: 50_000 };

/**
 * Cuts a range into as few ranges as the limit allows, of about equal weight. Between them they cover it.
 *
 * @param kept Sorted ranges that are neither cut nor joined, so that no row moves from one published file to another.
 * One that has outgrown a worker is cut all the same.
 */
export function cutEvenly(
  sections: readonly Sampled[],
  whole: KeyRange,
  limit: Limit,
  kept: readonly KeyRange[] = [],
): WeighedRange[] {
  const samples = samplesIn(sections, whole);
  const inside = kept.filter((range) => overlaps(range, whole));
  if (inside.length === 0) return cutSamples(samples, whole, limit);
  return inside.flatMap((range, index) => {
    const around = { start: index === 0 ? whole.start : range.start, end: inside[index + 1]?.start ?? whole.end };
    return cutAround(within(samples, around), around, limit, range);
  });
}

/** The kept range takes in the rows beside it while all of them fit the limit. After that they get ranges of their own. */
function cutAround(samples: readonly Sample[], whole: KeyRange, limit: Limit, kept: KeyRange): WeighedRange[] {
  const evenly = cutSamples(samples, whole, limit);
  const grown = { ...limit, weight: Math.max(limit.weight * MOST_GROWTH.factor, MOST_GROWTH.weight) };
  if (evenly.length === 1 || cutSamples(within(samples, kept), kept, grown).length > 1) return evenly;
  const below = samples.findLast(({ key }) => key < kept.start);
  const above = samples.find(({ key }) => key >= kept.end);
  const start = below ? kept.start : whole.start;
  const end = above ? between(kept.end, above.key) : whole.end;
  const cutBeside = (range: KeyRange): WeighedRange[] =>
    range.start < range.end ? cutSamples(within(samples, range), range, limit) : [];
  return [
    ...cutBeside({ start: whole.start, end: start }),
    { range: { start, end }, weight: totalWeight(within(samples, { start, end })) },
    ...cutBeside({ start: end, end: whole.end }),
  ];
}

function cutSamples(samples: readonly Sample[], whole: KeyRange, limit: Limit): WeighedRange[] {
  const total = totalWeight(samples);
  const evenWeight = total / Math.ceil(total / limit.weight);
  const ranges: WeighedRange[] = [];
  let start = whole.start;
  let lowestKey = samples[0]?.key ?? 0;
  let lastKey = lowestKey;
  let weight = 0;
  for (const sample of samples) {
    const isFull = weight >= evenWeight && sample.key - lowestKey >= (limit.freeWidth ?? 0);
    if (isFull && sample.key !== lastKey) {
      const edge = between(lastKey, sample.key);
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

export const totalWeight = (items: readonly { weight: number }[]): number => sumOf(items, ({ weight }) => weight);

/** An edge lies between two keys, so that a commit names nobody's id. */
const between = (lower: number, higher: number): number => lower + (higher - lower) / 2;

const within = (samples: readonly Sample[], range: KeyRange): Sample[] =>
  samples.filter(({ key }) => isInRange(key, range));

function samplesIn(sections: readonly Sampled[], range: KeyRange): Sample[] {
  const found: Sample[] = [];
  for (const { samples, weight } of sections) {
    for (const key of samples) if (isInRange(key, range)) found.push({ key, weight: weight / samples.length });
  }
  return found.sort((a, b) => a.key - b.key);
}
