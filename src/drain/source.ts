// What a drain reads from: Kafka, or files that stand in for it. A source keeps no offsets of its own. The drain stores
// them with its files, and `resume` holds them against what the source has now.
import { DataError } from '../errors.js';
import type { Message } from '../input/files/raw-csv.js';

/** Roughly the memory that a message takes beyond its own bytes, as objects and then as rows. */
export const MESSAGE_EXTRA_BYTES = 400;

export interface MessageSource {
  /** @param saved The caller keeps these up to date as it reads. */
  listTopics(saved: Positions, signal: AbortSignal): Promise<SourceTopic[]>;
  close?(): Promise<void>;
}

/** One topic of one cluster, or one file, as it stands now. */
export interface SourceTopic extends Omit<Position, 'next'> {
  /** The topic with its cluster, or the file. */
  name: string;
  topic: string;
  /** What can be read ends before `end`. While a transaction is open, more messages lie before `highWatermark`. */
  partitions: { start: bigint; end: bigint; highWatermark: bigint }[];
  /** The names under which this topic was drained from other clusters. */
  otherNames?: string[];
  read(partition: number, from: bigint): AsyncGenerator<Fetched>;
}

export interface Fetched {
  messages: Message[];
  /** The offset to go on from. It can lie past the last message, as offsets have gaps. */
  next: bigint;
  topicId: string;
}

/** How far one topic of one source has been drained. */
interface Position {
  /** Differs when the topic is no longer the one that the offsets were counted in. */
  topicId: string;
  /** By partition: the next offset to read, as text because it has 64 bits. */
  next: Record<string, string>;
  /** For a file: a checksum of its first message, which a part of it or a changed copy would share. */
  firstLine?: string;
}

/** By the name of a SourceTopic. */
export type Positions = Record<string, Position>;

/** A topic changed while it was being read, and has to be looked at again. */
export class StaleTopicError extends Error {}

/** Stops a drain until `--accept-loss` records the losses. */
export class LossError extends DataError {
  constructor(
    message: string,
    readonly losses: string[],
    readonly canBeRebuilt = false,
  ) {
    super(message);
  }
}

/** Where to go on in a topic, and what can no longer be read between there and where the last drain stopped. */
export function resume(topic: SourceTopic, saved: Position | undefined): { position: Position; losses: string[] } {
  const losses: string[] = [];
  let drained = saved?.next ?? {};
  if (saved && saved.topicId !== topic.topicId) {
    const stops = Object.entries(drained).map(([partition, offset]) => `offset ${offset} of partition ${partition}`);
    const gone = `whatever followed ${stops.join(', ')} is gone`;
    losses.push(`${topic.name} was deleted and made again, so ${gone}, and all that it holds now counts as new`);
    drained = {};
  }
  const position: Position = { topicId: topic.topicId, next: {}, firstLine: topic.firstLine };
  for (const [partition, { start, end }] of topic.partitions.entries()) {
    const where = `partition ${partition} of ${topic.name}`;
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
