/** How many there were of each kind. */
export type Counts = Record<string, number>;

export function addCounts(total: Counts, more: Counts): Counts {
  for (const [kind, count] of Object.entries(more)) total[kind] = (total[kind] ?? 0) + count;
  return total;
}

export function sumOf<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}

/** `12345` as `12,345`, whatever the machine's locale. */
export const formatCount = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ',');

export const countOf = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

export const formatBytes = (bytes: number): string =>
  bytes < 2 ** 20 ? `${(bytes / 2 ** 10).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;

export const formatSeconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;

export const formatCounts = (counts: Counts): string =>
  Object.entries(counts)
    .map(([kind, count]) => `${kind} ${formatCount(count)}`)
    .join(', ');
