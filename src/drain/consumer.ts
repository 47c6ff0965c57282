// The drain's loop. It reads each partition from its stored offset into CSV files in memory, and flushes them by size
// or by time. A flush is one commit, and goes on beside the reading.
import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../errors.js';
import { digestOf } from '../identity.js';
import type { ErasedUsers } from '../ledger/erased-users.js';
import type { IdType } from '../tables/table.js';
import type { Committer, ReportedDrain } from './committer.js';
import { MessageWriter } from './csv/writer.js';
import type { Health } from './health.js';
import { LossError, type MessageSource, type Positions, resume, type SourceTopic, StaleTopicError } from './source.js';

/** A drain that holds the lock. */
export interface LockedDrain extends ReportedDrain {
  committer: Committer;
  erased: ErasedUsers;
  health: Health;
  /** It is null where the first messages are to decide. */
  idType: IdType | null;
}

const IDLE_MS = 500;
const MAX_STALE_POLLS = 10;

export class Consumer {
  readonly #writer: MessageWriter;
  /** They always match what the writer holds. */
  readonly #positions: Positions;
  readonly #losses: string[] = [];
  #flushedAtMs = Date.now();
  #flushing: Promise<void> = Promise.resolve();

  /** @param afterFlush Also runs after a flush that had nothing to commit. The next flush waits for it. */
  constructor(
    private readonly drain: LockedDrain,
    private readonly source: MessageSource,
    private readonly afterFlush?: () => Promise<void>,
  ) {
    this.#writer = new MessageWriter(drain.settings, drain.erased, drain.idType);
    this.#positions = structuredClone(drain.committer.last.positions);
  }

  /**
   * Reads and commits up to where each partition ends now, or goes on with `--follow`.
   *
   * @param stop Ends following, after a last commit. Unlike the drain's own signal, it does not fire for a lost lock.
   */
  async run(stop: AbortSignal): Promise<void> {
    try {
      await this.#pollUntilDone().catch((error: unknown) => {
        if (!this.drain.settings.drain.follow || error !== stop.reason) throw error;
      });
      await this.#flushLast();
    } finally {
      await this.#flushing.finally(() => this.#writer.close());
    }
  }

  async #pollUntilDone(): Promise<void> {
    let stalePolls = 0;
    for (;;) {
      this.drain.signal.throwIfAborted();
      try {
        await this.#poll();
        if (!this.drain.settings.drain.follow) return;
        stalePolls = 0;
      } catch (error) {
        // The next poll says what was lost, if anything.
        if (!(error instanceof StaleTopicError)) throw error;
        if (++stalePolls === MAX_STALE_POLLS)
          throw new JobError(`The source keeps changing under the drain: ${error.message}`);
      }
      await this.#flushIfDue();
      await sleep(IDLE_MS);
    }
  }

  async #poll(): Promise<void> {
    const topics = await this.source.listTopics(this.#positions, this.drain.signal);
    this.drain.health.see(topics, this.#positions);
    await this.#resume(topics);
    for (const topic of topics) {
      for (const partition of topic.partitions.keys()) await this.#readPartition(topic, partition);
    }
  }

  async #resume(topics: SourceTopic[]): Promise<void> {
    const { settings, log } = this.drain;
    const resumed = topics.map((topic) => ({ topic, ...resume(topic, this.#positions[topic.name]) }));
    const losses = resumed.flatMap(({ losses }) => losses);
    if (losses.length > 0 && !settings.drain.acceptLoss) {
      await this.#flushLast(); // What was read before the loss may be the last copy.
      const message = `Messages were lost: ${losses.join('; ')}. Give --accept-loss once to record that and go on.`;
      throw new LossError(message, losses);
    }
    for (const loss of losses) log.warn(`Accepted: ${loss}.`);
    this.#losses.push(...losses);
    for (const { topic, position } of resumed) {
      const old = this.#positions[topic.name];
      // A file that was replaced may turn up again under another name, as after a rotation.
      if (old?.firstLine && old.topicId !== position.topicId)
        this.#positions[`an earlier version (${old.topicId}) of ${topic.name}`] = { ...old, firstLine: undefined };
      this.#positions[topic.name] = position;
    }
  }

  async #readPartition(topic: SourceTopic, partition: number): Promise<void> {
    const position = this.#positions[topic.name]!;
    for await (const { messages, next, topicId } of topic.read(partition, BigInt(position.next[partition]!))) {
      position.next[partition] = String(next);
      position.topicId = topicId;
      await this.#writer.add(topic.topic, messages);
      this.drain.signal.throwIfAborted();
      await this.#flushIfDue();
    }
  }

  async #flushIfDue(): Promise<void> {
    const { flushBytes, flushSeconds } = this.drain.settings.drain;
    if (this.#writer.bytes < flushBytes && Date.now() - this.#flushedAtMs < flushSeconds * 1000) return;
    await this.#flushing;
    this.#flushedAtMs = Date.now();
    this.#flushing = this.#commit().then(this.afterFlush);
    // The next to wait for it gets the error, and that should be soon.
    this.#flushing.catch(() => (this.#flushedAtMs = 0));
  }

  /** Commits all that has been read, as the drain's last act. */
  async #flushLast(): Promise<void> {
    await this.#flushing;
    await this.#commit();
  }

  /** Positions and files are taken before its first wait, so they cover the same messages. */
  async #commit(): Promise<void> {
    const { committer, settings, log } = this.drain;
    if (this.#losses.length === 0 && digestOf(this.#positions) === digestOf(committer.last.positions)) return;
    const positions = structuredClone(this.#positions);
    const losses = this.#losses.splice(0);
    const flushed = await this.#writer.flush();
    const { idType } = flushed;
    if (idType === 'string' && !committer.idType && !this.drain.idType)
      log.info("The messages' ids are mostly not numbers, so clean keeps user_id and session_id as text.");
    await committer.stage(flushed);
    await committer.commit({ positions, losses, timeZone: settings.read.inputTimeZone, idType });
  }
}
