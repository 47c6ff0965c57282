import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../config/schema.js';
import { DataError, JobError } from '../errors.js';
import { digestOf } from '../identity.js';
import type { Log } from '../telemetry/log.js';
import type { Ledger } from './ledger.js';
import { resume } from './losses.js';
import { Outbox } from './outbox.js';
import { type Feed, type Positions, type Source, StaleFeedError } from './source.js';

const IDLE_MS = 500;
const MAX_STALE_PASSES = 10;

/** Moves messages from a source into the ledger. Its positions always match what the outbox holds. */
export class Pump {
  readonly #outbox: Outbox;
  readonly #positions: Positions;
  readonly #losses: string[] = [];
  #flushedAtMs = Date.now();
  #flushing: Promise<void> = Promise.resolve();

  constructor(
    private readonly source: Source,
    private readonly ledger: Ledger,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    this.#outbox = new Outbox(settings);
    this.#positions = structuredClone(ledger.positions);
  }

  /** Reads and commits up to where each partition ends now, or with `follow` until `isStop` holds for an error. */
  async run(signal: AbortSignal, isStop: (error: unknown) => boolean): Promise<void> {
    try {
      await this.#passes(signal).catch((error: unknown) => {
        if (!isStop(error)) throw error;
      });
      await this.#flush();
    } finally {
      await this.#flushing.finally(() => this.#outbox.close());
    }
  }

  async #passes(signal: AbortSignal): Promise<void> {
    const { follow } = this.settings.drain;
    for (let stalePasses = 0; ; await sleep(IDLE_MS)) {
      signal.throwIfAborted();
      try {
        await this.#pass(signal);
        if (!follow) return;
        stalePasses = 0;
      } catch (error) {
        // The next pass says what was lost, if anything.
        if (!(error instanceof StaleFeedError)) throw error;
        if (++stalePasses === MAX_STALE_PASSES)
          throw new JobError(`The source keeps changing under the drain: ${error.message}`);
      }
      await this.#flushIfDue();
    }
  }

  /** Commits all that has been read. */
  async #flush(): Promise<void> {
    await this.#startFlush();
    await this.#flushing;
  }

  /** One flush at a time goes on beside the reading. */
  async #startFlush(): Promise<void> {
    await this.#flushing;
    this.#flushedAtMs = Date.now();
    if (this.#losses.length === 0 && digestOf(this.#positions) === digestOf(this.ledger.positions)) return;
    const progress = { positions: structuredClone(this.#positions), losses: this.#losses.splice(0) };
    this.#flushing = this.#outbox.take().then(async (taken) => {
      await this.ledger.stage(taken);
      await this.ledger.commit(progress);
    });
    // The next to wait for it gets the error, and that should be soon.
    this.#flushing.catch(() => (this.#flushedAtMs = 0));
  }

  async #pass(signal: AbortSignal): Promise<void> {
    const feeds = await this.source.feeds(this.#positions, signal);
    await this.#resume(feeds);
    for (const feed of feeds) {
      const position = this.#positions[feed.name]!;
      for (const partition of feed.partitions.keys()) {
        for await (const { messages, next, topicId } of feed.read(partition, BigInt(position.next[partition]!))) {
          [position.next[partition], position.topicId] = [String(next), topicId];
          await this.#outbox.add(feed.topic, messages);
          signal.throwIfAborted();
          await this.#flushIfDue();
        }
      }
    }
  }

  async #resume(feeds: Feed[]): Promise<void> {
    const resumed = feeds.map((feed) => ({ name: feed.name, ...resume(feed, this.#positions[feed.name]) }));
    const losses = resumed.flatMap((feed) => feed.losses);
    if (losses.length > 0 && !this.settings.drain.acceptLoss) {
      await this.#flush(); // What was read before the loss may be the last copy.
      throw new DataError(
        `Messages were lost: ${losses.join('; ')}. Give --accept-loss once to record that and go on.`,
      );
    }
    for (const loss of losses) this.log.warn(`Accepted: ${loss}.`);
    this.#losses.push(...losses);
    for (const { name, position } of resumed) this.#positions[name] = position;
  }

  async #flushIfDue(): Promise<void> {
    const { flushBytes, flushSeconds } = this.settings.drain;
    if (this.#outbox.bytes >= flushBytes || Date.now() - this.#flushedAtMs >= flushSeconds * 1000)
      await this.#startFlush();
  }
}
