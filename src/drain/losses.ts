import type { Feed, Position } from './source.js';

/** Where to go on in a feed, and what can no longer be read between there and where the last drain stopped. */
export function resume(feed: Feed, saved: Position | undefined): { position: Position; losses: string[] } {
  const losses: string[] = [];
  const isSame = saved === undefined || saved.topicId === feed.topicId;
  if (!isSame) {
    const stops = Object.entries(saved.next).map(([partition, offset]) => `offset ${offset} of partition ${partition}`);
    losses.push(`${feed.name} was deleted and made again, so whatever followed ${stops.join(', ')} is gone`);
  }
  const next = feed.partitions.map(({ start, end }, partition): [number, string] => {
    const wanted = BigInt((isSame ? saved?.next[partition] : undefined) ?? 0);
    const where = `partition ${partition} of ${feed.name}`;
    if (wanted < start)
      losses.push(`offsets ${wanted} to ${start - 1n} of ${where} were deleted before they were drained`);
    if (wanted > end) losses.push(`${where} was cut back to offset ${end} after it was drained up to ${wanted}`);
    return [partition, String(wanted < start ? start : wanted > end ? end : wanted)];
  });
  return { position: { topicId: feed.topicId, next: Object.fromEntries(next) }, losses };
}
