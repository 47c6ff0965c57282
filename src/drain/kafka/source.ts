import { setTimeout as sleep } from 'node:timers/promises';
import { type BaseOptions, Consumer, fetchV13 } from '@platformatic/kafka';
import pRetry from 'p-retry';
import type { Settings } from '../../config/schema.js';
import { JobError, UsageError } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';
import type { Feed, FetchedMessages, MessageSource, OffsetRange, Positions } from '../source/source.js';
import { committedMessages } from './batches.js';
import { isAnswer, lastingError, missingTopicOf, ownErrorIn, rootCauseOf } from './errors.js';
import { fetchOnce, FIRST_FETCH_BYTES, nextFetchBytes, READ_COMMITTED, READ_UNCOMMITTED } from './fetch.js';
import { clientOptions } from './options.js';
import { acceptFramedSnappy } from './snappy.js';

const EARLIEST = -2n;
const LATEST = -1n;

/** Reads partitions by offset. It joins no group and commits nothing to Kafka. */
export class KafkaSource implements MessageSource {
  readonly #options: BaseOptions;
  #client: Consumer | undefined;
  #hasAnswered = false;

  constructor(
    private readonly topics: string[],
    private readonly settings: Settings['kafka'],
    private readonly log: Log,
  ) {
    this.#options = clientOptions(settings);
    acceptFramedSnappy();
  }

  feeds(saved: Positions, signal: AbortSignal): Promise<Feed[]> {
    return this.#attempt(signal, async (client) => {
      const fetchApi = (await client.listApis()).find(({ apiKey }) => apiKey === fetchV13.api.key);
      if (!fetchApi || fetchApi.maxVersion < fetchV13.api.version)
        throw new UsageError(`${this.settings.brokers} is too old. The drain needs Kafka 3.1 or later.`);
      // One at a time: of several, the client may name the wrong one as missing.
      for (const topic of this.topics) await client.metadata({ topics: [topic], forceUpdate: true });
      const cluster = await client.metadata({ topics: [...this.topics] });
      const offsets = (timestamp: bigint, isolationLevel: number): Promise<Map<string, bigint[]>> =>
        client.listOffsets({ topics: [...this.topics], timestamp, isolationLevel });
      const starts = await offsets(EARLIEST, READ_COMMITTED);
      const ends = await offsets(LATEST, READ_COMMITTED);
      const highWatermarks = await offsets(LATEST, READ_UNCOMMITTED);
      return this.topics.map((topic): Feed => {
        const topicId = cluster.topics.get(topic)!.id;
        const partitions = ends.get(topic)!.map((end, partition): OffsetRange => ({
          start: starts.get(topic)![partition]!,
          end,
          highWatermark: highWatermarks.get(topic)![partition]!,
        }));
        const read: Feed['read'] = (partition, from) =>
          this.#read({ topic, topicId, partition }, from, partitions[partition]!.end, signal);
        const inAnyCluster = `${topic} of cluster `;
        const name = inAnyCluster + cluster.id;
        const namesakes = Object.keys(saved).filter((other) => other !== name && other.startsWith(inAnyCluster));
        return { name, topic, topicId, partitions, namesakes, read };
      });
    });
  }

  async close(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    await Promise.resolve(client?.close(true)).catch(() => undefined);
  }

  async *#read(
    place: { topic: string; topicId: string; partition: number },
    from: bigint,
    end: bigint,
    signal: AbortSignal,
  ): AsyncIterable<FetchedMessages> {
    const { topic, topicId, partition } = place;
    let fetchBytes = FIRST_FETCH_BYTES;
    const fetch = (fetchOffset: bigint): Promise<FetchedMessages> =>
      this.#attempt(signal, async (client) => {
        const { leader } = (await client.metadata({ topics: [topic] })).topics.get(topic)!.partitions[partition]!;
        const connection = (await client.connectToBrokers([leader])).get(leader);
        if (!connection) throw new Error(`partition ${partition} of ${topic} has no leader`);
        const { responses, throttleTimeMs } = await fetchOnce(connection, {
          topicId,
          partition,
          fetchOffset,
          fetchBytes,
        });
        if (throttleTimeMs > 0) await sleep(throttleTimeMs, undefined, { signal });
        // Under a quota, the broker answers with nothing but the time to wait.
        if (throttleTimeMs > 0 && responses.length === 0) return { messages: [], next: fetchOffset, topicId };
        const fetched = responses[0]?.partitions[0];
        const stretch = fetched && committedMessages(fetched, fetchOffset, end);
        if (!stretch || stretch.next === fetchOffset)
          throw new Error(`nothing came for offset ${fetchOffset} of ${topic}, partition ${partition}`);
        fetchBytes = nextFetchBytes(fetched);
        return { ...stretch, topicId };
      });
    let coming = from < end ? fetch(from) : undefined;
    while (coming) {
      const stretch: FetchedMessages = await coming;
      // The broker works on the next fetch while this one is written.
      coming = stretch.next < end ? fetch(stretch.next) : undefined;
      coming?.catch(() => undefined);
      yield stretch;
    }
  }

  /** Brokers that have never answered are more likely misnamed than restarting, so that fails sooner. */
  async #attempt<T>(signal: AbortSignal, operation: (client: Consumer) => Promise<T>): Promise<T> {
    const { brokers, outageSeconds } = this.settings;
    try {
      const result = await pRetry(
        () => operation((this.#client ??= new Consumer({ ...this.#options, groupId: 'unused' }))),
        {
          signal,
          retries: Infinity,
          maxRetryTime: outageSeconds * 1000,
          minTimeout: 200,
          maxTimeout: 2000,
          shouldRetry: async ({ error, attemptNumber }) => {
            this.#hasAnswered ||= isAnswer(error);
            if (!this.#hasAnswered && attemptNumber > 1) return false;
            if (lastingError(error, brokers) && !(this.#hasAnswered && missingTopicOf(error))) return false;
            if (attemptNumber === 2)
              this.log.warn(`Kafka is not answering (${rootCauseOf(error)}); trying for ${outageSeconds} s.`);
            await this.close();
            return true;
          },
        },
      );
      this.#hasAnswered = true;
      return result;
    } catch (error) {
      signal.throwIfAborted();
      const advice = 'Check --brokers, the network, and whether the listener wants TLS or SASL.';
      throw (
        lastingError(error, brokers) ??
        ownErrorIn(error) ??
        new JobError(`Kafka at ${brokers} is unreachable (${rootCauseOf(error)}). ${advice}`, 1, { cause: error })
      );
    }
  }
}
