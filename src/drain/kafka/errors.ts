import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import { StaleFeedError } from '../source/source.js';

/** The client nests errors in lists and causes. The innermost come last. */
function unwrap(error: unknown): unknown[] {
  if (!(error instanceof Error)) return [];
  const inner: unknown[] = error instanceof AggregateError ? error.errors : [];
  return [error, ...[...inner, error.cause].flatMap(unwrap)];
}

const kindsOf = (error: unknown): string =>
  unwrap(error)
    .map((inner) => `${(inner as { apiId?: string }).apiId} ${codeOf(inner)} ${messageOf(inner)}`)
    .join('\n');

export const rootCauseOf = (error: unknown): string => messageOf(unwrap(error).at(-1) ?? error).replace(/\.$/, '');

/** Whether a broker sent it, as opposed to none being reached. */
export const isAnswer = (error: unknown): boolean => kindsOf(error).includes('PLT_KFK_PROTOCOL');

/** A broker that has just started can say this of a topic that exists. */
export const missingTopicOf = (error: unknown): string | undefined =>
  /Unknown topic (.+)\.$/m.exec(kindsOf(error))?.[1];

/** Such as a failure to get a token, which comes back wrapped in the client's errors. */
export const ownErrorIn = (error: unknown): JobError | undefined =>
  unwrap(error).find((inner) => inner instanceof JobError);

/** The error to end on; undefined for a fault that may pass. */
export function lastingError(error: unknown, brokers: string): Error | undefined {
  const own = ownErrorIn(error);
  if (own) return own.exitCode === 1 ? undefined : own;
  const kinds = kindsOf(error);
  if (/OFFSET_OUT_OF_RANGE|UNKNOWN_TOPIC_ID|INCONSISTENT_TOPIC_ID/.test(kinds))
    return new StaleFeedError(rootCauseOf(error));
  const missing = missingTopicOf(error);
  if (missing) {
    return new UsageError(
      `The topic ${missing} does not exist at ${brokers}. Create it, or set its name, or an empty one, under kafka.topics.`,
    );
  }
  if (/AUTHORIZATION_FAILED/.test(kinds))
    return new UsageError(`${brokers} denies access to the topics. Grant this user Describe and Read.`);
  if (/PLT_KFK_AUTHENTICATION|SASL_/.test(kinds) && !/PLT_KFK_NETWORK (?!Connection to \S+ failed)/.test(kinds)) {
    return new UsageError(
      `${brokers} refused the credentials (${rootCauseOf(error)}). Check the settings under kafka.sasl.`,
    );
  }
  if (/CERT|LEAF_SIGNATURE|WRONG_VERSION_NUMBER/.test(kinds)) {
    return new UsageError(`TLS to ${brokers} failed (${rootCauseOf(error)}). Check the settings under kafka.tls.`);
  }
  if (/PLT_KFK_UNSUPPORTED_COMPRESSION/.test(kinds)) {
    return new UsageError(
      `Cannot read a batch: ${rootCauseOf(error)}. zstd needs Node 22.15 or later, as the image has.`,
    );
  }
  return undefined;
}
