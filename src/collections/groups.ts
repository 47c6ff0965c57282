// This folder holds pure functions on lists, counts and ranges. It knows nothing of the job, and imports none of it.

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
