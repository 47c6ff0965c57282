import { DataError } from '../../errors.js';
import type { Feed, Position } from './source.js';

/** Stops a drain until `acceptLoss` records the losses. */
export class LossError extends DataError {
  constructor(
    message: string,
    readonly losses: string[],
  ) {
    super(message);
  }
}

/** Where to go on in a feed, and what can no longer be read between there and where the last drain stopped. */
export function resume(feed: Feed, saved: Position | undefined): { position: Position; losses: string[] } {
  const losses: string[] = [];
  let drained = saved?.next ?? {};
  if (saved && saved.topicId !== feed.topicId) {
    const stops = Object.entries(drained).map(([partition, offset]) => `offset ${offset} of partition ${partition}`);
    losses.push(`${feed.name} was deleted and made again, so whatever followed ${stops.join(', ')} is gone`);
    drained = {};
  }
  const position: Position = { topicId: feed.topicId, next: {}, firstLine: feed.firstLine };
  for (const [partition, { start, end }] of feed.partitions.entries()) {
    const where = `partition ${partition} of ${feed.name}`;
    let next = BigInt(drained[partition] ?? 0);
    if (next < start) {
      losses.push(`offsets ${next} to ${start - 1n} of ${where} were deleted before they were drained`);
      next = start;
    } else if (next > end) {
      losses.push(`${where} was cut back to offset ${end} after it was drained up to ${next}`);
      next = end;
    }
    position.next[partition] = String(next);
  }
  return { position, losses };
}
