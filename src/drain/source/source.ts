import type { Message } from '../../input/files/raw-csv.js';

/** How far one topic of one source has been drained. */
export interface Position {
  /** Differs when the topic is no longer the one that the offsets were counted in. */
  topicId: string;
  /** By partition: the next offset to read, as text because it has 64 bits. */
  next: Record<string, string>;
  /** For a file: a checksum of its first message, which a part of it or a changed copy would share. */
  firstLine?: string;
}

/** By the name of a Feed. */
export type Positions = Record<string, Position>;

/** Roughly the memory that a message takes beyond its own bytes, as objects and then as rows. */
export const MESSAGE_EXTRA_BYTES = 400;

export interface FetchedMessages {
  messages: Message[];
  /** The offset to go on from. It can lie past the last message, as offsets have gaps. */
  next: bigint;
  topicId: string;
}

/** The offsets that can be read are those from `start` up to, not including, `end`. */
export interface OffsetRange {
  start: bigint;
  end: bigint;
  /** Where the messages end. It lies past `end` while a transaction is open. */
  highWatermark: bigint;
}

/** One topic of one source, as it stands now. */
export interface Feed {
  name: string;
  topic: string;
  topicId: string;
  firstLine?: string;
  partitions: OffsetRange[];
  /** The names under which this topic was drained from other clusters. */
  namesakes?: string[];
  read(partition: number, from: bigint): AsyncIterable<FetchedMessages>;
}

export interface MessageSource {
  /** @param saved The caller keeps these up to date as it reads. */
  feeds(saved: Positions, signal: AbortSignal): Promise<Feed[]>;
  close(): Promise<void>;
}

/** A feed changed while it was being read, and has to be looked at again. */
export class StaleFeedError extends Error {}
