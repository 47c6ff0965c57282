// Kafka as a drain's source. It reads partitions by offset, joins no group, and commits nothing to Kafka. It rides out
// an outage, and turns the client's errors into ones that say what to do.
import { type BaseOptions, Consumer, fetchV13 } from '@platformatic/kafka';
import pRetry, { type RetryContext } from 'p-retry';
import type { Settings } from '../../config/schema.js';
import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';
import { type Fetched, type MessageSource, type Positions, type SourceTopic, StaleTopicError } from '../source.js';
import { acceptFramedSnappy, Fetcher, type PartitionToFetch, READ_COMMITTED } from './fetch.js';
import { clientOptions } from './login.js';

const READ_UNCOMMITTED = 0;
const EARLIEST = -2n;
const LATEST = -1n;
const BACKOFF = { retries: Infinity, minTimeout: 200, maxTimeout: 2000 };
/** A broker that has just started can say this of a topic that exists. */
const UNKNOWN_TOPIC = /Unknown topic (.+)\.$/m;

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

  listTopics(saved: Positions, signal: AbortSignal): Promise<SourceTopic[]> {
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
      return this.topics.map((topic): SourceTopic => {
        const topicId = cluster.topics.get(topic)!.id;
        const partitions = ends.get(topic)!.map((end, partition) => ({
          start: starts.get(topic)![partition]!,
          end,
          highWatermark: highWatermarks.get(topic)![partition]!,
        }));
        const read: SourceTopic['read'] = (partition, from) =>
          this.#read({ topic, topicId, partition, end: partitions[partition]!.end }, from, signal);
        const inAnyCluster = `${topic} of cluster `;
        const name = inAnyCluster + cluster.id;
        const otherNames = Object.keys(saved).filter((other) => other !== name && other.startsWith(inAnyCluster));
        return { name, topic, topicId, partitions, otherNames, read };
      });
    });
  }

  async close(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    await Promise.resolve(client?.close(true)).catch(() => undefined);
  }

  async *#read(partition: PartitionToFetch, from: bigint, signal: AbortSignal): AsyncGenerator<Fetched> {
    const fetcher = new Fetcher(partition, signal);
    const fetch = (offset: bigint): Promise<Fetched> =>
      this.#attempt(signal, (client) => fetcher.fetch(client, offset));
    const { end } = partition;
    let coming = from < end ? fetch(from) : undefined;
    while (coming) {
      const fetched: Fetched = await coming;
      // The broker works on the next fetch while this one is written.
      coming = fetched.next < end ? fetch(fetched.next) : undefined;
      coming?.catch(() => undefined);
      yield fetched;
    }
  }

  /** Brokers that have never answered are more likely misnamed than restarting, so that fails sooner. */
  async #attempt<T>(signal: AbortSignal, operation: (client: Consumer) => Promise<T>): Promise<T> {
    const { brokers, outageSeconds } = this.settings;
    const shouldRetry = async ({ error, attemptNumber }: RetryContext): Promise<boolean> => {
      const kinds = listErrors(error);
      // A broker sent this one, as opposed to none being reached.
      this.#hasAnswered ||= kinds.includes('PLT_KFK_PROTOCOL');
      if (!this.#hasAnswered && attemptNumber > 1) return false;
      if (lastingError(error, brokers) && !(this.#hasAnswered && UNKNOWN_TOPIC.test(kinds))) return false;
      if (attemptNumber === 2)
        this.log.warn(`Kafka is not answering (${rootCause(error)}); trying for ${outageSeconds} s.`);
      await this.close();
      return true;
    };
    const tryOnce = (): Promise<T> =>
      operation((this.#client ??= new Consumer({ ...this.#options, groupId: 'unused' })));
    try {
      const result = await pRetry(tryOnce, { ...BACKOFF, maxRetryTime: outageSeconds * 1000, signal, shouldRetry });
      this.#hasAnswered = true;
      return result;
    } catch (error) {
      signal.throwIfAborted();
      const advice = 'Check --brokers, the network, and whether the listener wants TLS or SASL.';
      throw (
        lastingError(error, brokers) ??
        findOwnError(error) ??
        new JobError(`Kafka at ${brokers} is unreachable (${rootCause(error)}). ${advice}`, 1, { cause: error })
      );
    }
  }
}

/** The client nests errors in lists and causes. The innermost come last. */
function unwrap(error: unknown): unknown[] {
  if (!(error instanceof Error)) return [];
  const inner: unknown[] = error instanceof AggregateError ? error.errors : [];
  return [error, ...[...inner, error.cause].flatMap(unwrap)];
}

const listErrors = (error: unknown): string =>
  unwrap(error)
    .map((inner) => `${(inner as { apiId?: string }).apiId} ${codeOf(inner)} ${messageOf(inner)}`)
    .join('\n');

const rootCause = (error: unknown): string => messageOf(unwrap(error).at(-1) ?? error).replace(/\.$/, '');

/** Such as a failure to get a token, which comes back wrapped in the client's errors. */
const findOwnError = (error: unknown): JobError | undefined => unwrap(error).find((inner) => inner instanceof JobError);

/** The error to end on; undefined for a fault that may pass. */
function lastingError(error: unknown, brokers: string): Error | undefined {
  const own = findOwnError(error);
  if (own) return own.exitCode === 1 ? undefined : own;
  const kinds = listErrors(error);
  const cause = rootCause(error);
  if (/OFFSET_OUT_OF_RANGE|UNKNOWN_TOPIC_ID|INCONSISTENT_TOPIC_ID/.test(kinds)) return new StaleTopicError(cause);
  const missing = UNKNOWN_TOPIC.exec(kinds)?.[1];
  if (missing) {
    return new UsageError(
      `The topic ${missing} does not exist at ${brokers}. Create it, or set its name, or an empty one, under kafka.topics.`,
    );
  }
  if (/AUTHORIZATION_FAILED/.test(kinds))
    return new UsageError(`${brokers} denies access to the topics. Grant this user Describe and Read.`);
  if (/PLT_KFK_AUTHENTICATION|SASL_/.test(kinds) && !/PLT_KFK_NETWORK (?!Connection to \S+ failed)/.test(kinds))
    return new UsageError(`${brokers} refused the credentials (${cause}). Check the settings under kafka.sasl.`);
  if (/CERT|LEAF_SIGNATURE|WRONG_VERSION_NUMBER/.test(kinds))
    return new UsageError(`TLS to ${brokers} failed (${cause}). Check the settings under kafka.tls.`);
  if (/PLT_KFK_UNSUPPORTED_COMPRESSION/.test(kinds))
    return new UsageError(`Cannot read a batch: ${cause}. zstd needs Node 22.15 or later, as the image has.`);
  return undefined;
}
