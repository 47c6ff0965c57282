import { codeOf, JobError, messageOf, UsageError } from '../errors.js';
import { StaleFeedError } from './source.js';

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

/** The error to end on; undefined for a fault that may pass. */
export function lastingError(error: unknown, brokers: string): Error | undefined {
  if (error instanceof JobError) return error;
  const kinds = kindsOf(error);
  if (/OFFSET_OUT_OF_RANGE|UNKNOWN_TOPIC_ID|INCONSISTENT_TOPIC_ID/.test(kinds))
    return new StaleFeedError(rootCauseOf(error));
  const missing = /Unknown topic (.+)\.$/m.exec(kinds)?.[1];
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
  if (/CERT|ERR_SSL|ERR_TLS|LEAF_SIGNATURE/.test(kinds)) {
    return new UsageError(`TLS to ${brokers} failed (${rootCauseOf(error)}). Check the settings under kafka.tls.`);
  }
  if (/PLT_KFK_UNSUPPORTED_COMPRESSION/.test(kinds)) {
    return new UsageError(
      `Cannot read a batch: ${rootCauseOf(error)}. zstd needs Node 22.15 or later, as the image has.`,
    );
  }
  if (/UNSUPPORTED_VERSION|PLT_KFK_UNSUPPORTED_API/.test(kinds))
    return new UsageError(`${brokers} is too old. The drain needs Kafka 3.1 or later.`);
  return undefined;
}
