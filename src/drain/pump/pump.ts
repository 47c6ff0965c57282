import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/schema.js';
import { JobError } from '../../errors.js';
import { digestOf } from '../../identity.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import type { Log } from '../../telemetry/log.js';
import type { DrainLedger } from '../ledger/ledger.js';
import { LossError, resume } from '../source/losses.js';
import { type Feed, type MessageSource, type Positions, StaleFeedError } from '../source/source.js';
import type { DrainMonitor } from './monitor.js';
import { Outbox } from './outbox.js';

export interface PumpOptions {
  source: MessageSource;
  ledger: DrainLedger;
  erased: ErasedUsers;
  watch: DrainMonitor;
  settings: Settings;
  log: Log;
  /** Runs after each flush, also one that had nothing to commit. The next flush waits for it. */
  afterFlush?: () => Promise<void>;
}

const IDLE_MS = 500;
const MAX_STALE_PASSES = 10;

/** Moves messages from a source into the ledger. Its positions always match what the outbox holds. */
export class Pump {
  readonly #outbox: Outbox;
  readonly #positions: Positions;
  readonly #losses: string[] = [];
  #flushedAtMs = Date.now();
  #flushing: Promise<void> = Promise.resolve();

  constructor(private readonly options: PumpOptions) {
    this.#outbox = new Outbox(options.settings, options.erased);
    this.#positions = structuredClone(options.ledger.positions);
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
    const { follow } = this.options.settings.drain;
    let stalePasses = 0;
    for (;;) {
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
      await sleep(IDLE_MS);
    }
  }

  /** Commits all that has been read, as the drain's last act. */
  async #flush(): Promise<void> {
    await this.#flushing;
    await this.#commit();
  }

  /** One flush at a time goes on beside the reading. */
  async #startFlush(): Promise<void> {
    await this.#flushing;
    this.#flushedAtMs = Date.now();
    this.#flushing = this.#commit().then(this.options.afterFlush);
    // The next to wait for it gets the error, and that should be soon.
    this.#flushing.catch(() => (this.#flushedAtMs = 0));
  }

  /** Positions and files are taken before its first wait, so they cover the same messages. */
  async #commit(): Promise<void> {
    const { ledger, settings } = this.options;
    if (this.#losses.length === 0 && digestOf(this.#positions) === digestOf(ledger.positions)) return;
    const progress = { positions: structuredClone(this.#positions), losses: this.#losses.splice(0) };
    await ledger.stage(await this.#outbox.take());
    await ledger.commit({ ...progress, timeZone: settings.read.inputTimeZone });
  }

  async #pass(signal: AbortSignal): Promise<void> {
    const feeds = await this.options.source.feeds(this.#positions, signal);
    this.options.watch.see(feeds, this.#positions);
    await this.#resume(feeds);
    for (const feed of feeds) {
      for (const partition of feed.partitions.keys()) await this.#readPartition(feed, partition, signal);
    }
  }

  async #readPartition(feed: Feed, partition: number, signal: AbortSignal): Promise<void> {
    const position = this.#positions[feed.name]!;
    for await (const { messages, next, topicId } of feed.read(partition, BigInt(position.next[partition]!))) {
      position.next[partition] = String(next);
      position.topicId = topicId;
      await this.#outbox.add(feed.topic, messages);
      signal.throwIfAborted();
      await this.#flushIfDue();
    }
  }

  async #resume(feeds: Feed[]): Promise<void> {
    const { settings, log } = this.options;
    const resumed = feeds.map((feed) => ({ name: feed.name, ...resume(feed, this.#positions[feed.name]) }));
    const losses = resumed.flatMap((feed) => feed.losses);
    if (losses.length > 0 && !settings.drain.acceptLoss) {
      await this.#flush(); // What was read before the loss may be the last copy.
      const message = `Messages were lost: ${losses.join('; ')}. Give --accept-loss once to record that and go on.`;
      throw new LossError(message, losses);
    }
    for (const loss of losses) log.warn(`Accepted: ${loss}.`);
    this.#losses.push(...losses);
    for (const { name, position } of resumed) {
      const old = this.#positions[name];
      // A file that was replaced may turn up again under another name, as after a rotation.
      if (old?.firstLine && old.topicId !== position.topicId)
        this.#positions[`an earlier version (${old.topicId}) of ${name}`] = { ...old, firstLine: undefined };
      this.#positions[name] = position;
    }
  }

  async #flushIfDue(): Promise<void> {
    const { flushBytes, flushSeconds } = this.options.settings.drain;
    if (this.#outbox.bytes >= flushBytes || Date.now() - this.#flushedAtMs >= flushSeconds * 1000)
      await this.#startFlush();
  }
}
