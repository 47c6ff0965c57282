// Pure functions on lists, counts and ranges, which know nothing of the job.

/** Map.groupBy, which Node 20 lacks. */
export function groupBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** The items in order, in groups that weigh at most `most`. An item that weighs more is a group by itself. */
export function fillGroups<T>(items: Iterable<T>, most: number, weightOf: (item: T) => number = () => 1): T[][] {
  const groups: T[][] = [];
  let filled = Infinity;
  for (const item of items) {
    const weight = weightOf(item);
    if (filled + weight > most) {
      groups.push([]);
      filled = 0;
    }
    groups.at(-1)!.push(item);
    filled += weight;
  }
  return groups;
}

/** As `fillGroups`, for items that are too many to hold. A group is given as soon as the next item does not fit. */
export async function* streamGroups<T>(
  items: Iterable<T> | AsyncIterable<T>,
  most: number,
  weightOf: (item: T) => number = () => 1,
): AsyncIterable<T[]> {
  let group: T[] = [];
  let filled = 0;
  for await (const item of items) {
    const weight = weightOf(item);
    if (filled + weight > most && group.length > 0) {
      yield group;
      group = [];
      filled = 0;
    }
    group.push(item);
    filled += weight;
  }
  if (group.length > 0) yield group;
}

/** The items that are not among the others, by identity. */
export function without<T>(items: readonly T[], others: readonly T[]): T[] {
  const excluded = new Set(others);
  return items.filter((item) => !excluded.has(item));
}

/** How many there were of each kind. */
export type Counts = Record<string, number>;

export function addCounts(total: Counts, more: Counts): Counts {
  for (const [kind, count] of Object.entries(more)) total[kind] = (total[kind] ?? 0) + count;
  return total;
}

export function sumOf<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}

/** @param values At least one. */
export function medianOf(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/** From `start` up to, not including, `end`. */
export interface KeyRange {
  start: number;
  end: number;
}

export const ALL_KEYS: KeyRange = { start: -Number.MAX_VALUE, end: Number.MAX_VALUE };

export const overlaps = (a: KeyRange, b: KeyRange): boolean => a.start < b.end && b.start < a.end;

export const isInRange = (key: number, { start, end }: KeyRange): boolean => key >= start && key < end;

/** Not an instance of a class, such as a list, a Map or a Promise. */
export const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null;
