/** How many there were of each kind. */
export type Counts = Record<string, number>;

export function addCounts(total: Counts, more: Counts): Counts {
  for (const [kind, count] of Object.entries(more)) total[kind] = (total[kind] ?? 0) + count;
  return total;
}

export function sumOf<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}
