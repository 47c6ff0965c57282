import { setTimeout as sleep } from 'node:timers/promises';
import { type BaseOptions, Consumer, fetchV13 } from '@platformatic/kafka';
import pRetry from 'p-retry';
import type { Settings } from '../config/schema.js';
import { JobError, UsageError } from '../errors.js';
import type { Log } from '../telemetry/log.js';
import { FIRST_FETCH_BYTES, nextFetchBytes } from './fetch-size.js';
import { committedMessages } from './kafka-batches.js';
import { isAnswer, lastingError, missingTopicOf, rootCauseOf } from './kafka-errors.js';
import { clientOptions } from './kafka-options.js';
import { acceptFramedSnappy } from './kafka-snappy.js';
import type { Feed, Positions, Source, Stretch } from './source.js';

const READ_COMMITTED = 1;
const [EARLIEST, LATEST] = [-2n, -1n];
const FETCH_WAIT_MS = 500;

/** Reads partitions by offset. It joins no group and commits nothing to Kafka. */
export class KafkaSource implements Source {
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

  feeds(_: Positions, signal: AbortSignal): Promise<Feed[]> {
    return this.#attempt(signal, async (client) => {
      const fetchApi = (await client.listApis()).find(({ apiKey }) => apiKey === fetchV13.api.key);
      if (!fetchApi || fetchApi.maxVersion < fetchV13.api.version)
        throw new UsageError(`${this.settings.brokers} is too old. The drain needs Kafka 3.1 or later.`);
      const cluster = await client.metadata({ topics: [...this.topics], forceUpdate: true });
      const offsets = (timestamp: bigint): Promise<Map<string, bigint[]>> =>
        client.listOffsets({ topics: [...this.topics], timestamp, isolationLevel: READ_COMMITTED });
      const [starts, ends] = [await offsets(EARLIEST), await offsets(LATEST)];
      return this.topics.map((topic): Feed => {
        const topicId = cluster.topics.get(topic)!.id;
        const partitions = ends.get(topic)!.map((end, partition) => ({ start: starts.get(topic)![partition]!, end }));
        const read: Feed['read'] = (partition, from) =>
          this.#read({ topic, topicId, partition }, from, partitions[partition]!.end, signal);
        return { name: `${topic} of cluster ${cluster.id}`, topic, topicId, partitions, read };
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
  ): AsyncIterable<Stretch> {
    const { topic, topicId, partition } = place;
    let fetchBytes = FIRST_FETCH_BYTES;
    const fetch = (fetchOffset: bigint): Promise<Stretch> =>
      this.#attempt(signal, async (client) => {
        const { leader } = (await client.metadata({ topics: [topic] })).topics.get(topic)!.partitions[partition]!;
        const connection = (await client.connectToBrokers([leader])).get(leader);
        if (!connection) throw new Error(`partition ${partition} of ${topic} has no leader`);
        const wanted = {
          partition,
          fetchOffset,
          partitionMaxBytes: fetchBytes,
          currentLeaderEpoch: -1,
          lastFetchedEpoch: -1,
        };
        const topics = [{ topicId, partitions: [wanted] }];
        const { responses, throttleTimeMs } = await fetchV13.api.async(
          connection,
          FETCH_WAIT_MS,
          1,
          fetchBytes,
          READ_COMMITTED,
          0,
          -1,
          topics,
          [],
          '',
        );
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
    for (let coming = from < end ? fetch(from) : undefined; coming;) {
      const stretch: Stretch = await coming;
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
        new JobError(`Kafka at ${brokers} is unreachable (${rootCauseOf(error)}). ${advice}`, 1, { cause: error })
      );
    }
  }
}
