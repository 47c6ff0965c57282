import { codeOf, JobError, messageOf, UsageError } from '../errors.js';

const NO_ANSWER = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'EHOSTUNREACH', 'ENETUNREACH', 'ETIMEDOUT', 'EPROTO'];
/** 409 is S3's "a conditional write raced; try again". */
const PASSING_STATUSES = [408, 409, 429, 500, 502, 503, 504];
const PASSING_NAMES = ['RequestTimeout', 'RequestTimeTooSkewed', 'IncompleteBody', 'SlowDown', 'InternalError'];
/** STS and KMS answer 400 to faults that pass, and the SDK renews an expired token on the next try. */
const PASSING_CREDENTIAL_FAULTS = /Throttl|ExpiredToken|InvalidIdentityToken|IDPCommunicationError/;

export const statusOf = (error: unknown): number | undefined =>
  (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;

const nameOf = (error: unknown): string => (error instanceof Error ? error.name : '');

const isUntrusted = (error: unknown): boolean => /CERT|LEAF_SIGNATURE/.test(codeOf(error) ?? '');

/** Where an agent hands out the credentials, as with Pod Identity, their absence is the agent's passing fault. */
const lacksCredentials = (error: unknown): boolean =>
  nameOf(error) === 'CredentialsProviderError' &&
  !Object.keys(process.env).some((name) => name.startsWith('AWS_CONTAINER_CREDENTIALS_'));

export const isNoSuchKey = (error: unknown): boolean => statusOf(error) === 404 && nameOf(error) !== 'NoSuchBucket';

export const isUnanswered = (error: unknown): boolean =>
  NO_ANSWER.includes(codeOf(error) ?? '') || nameOf(error) === 'TimeoutError';

/** Without an error status the connection failed, which may pass. */
export function mayPass(error: unknown): boolean {
  if (error instanceof JobError || isUntrusted(error) || lacksCredentials(error)) return false;
  if (PASSING_CREDENTIAL_FAULTS.test(nameOf(error))) return true;
  const status = statusOf(error) ?? 0;
  // The answer to a HEAD has no body to say that it was the token.
  if (status === 400 && nameOf(error) === 'Unknown') return true;
  return status < 300 || PASSING_STATUSES.includes(status) || PASSING_NAMES.includes(nameOf(error));
}

/** For refusals only the server's error code is quoted: its text can repeat the access key or session token. */
export function explainS3Error(error: unknown, action: string, place: string, endpoint: string): JobError {
  if (error instanceof JobError) return error;
  const [name, status] = [nameOf(error), statusOf(error) ?? 0];
  const start = `Cannot ${action} ${place}:`;
  if (lacksCredentials(error)) {
    return new UsageError(
      `${start} no AWS credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, a profile or a role.`,
    );
  }
  if (name === 'CredentialsProviderError')
    return new JobError(`${start} the container's credential agent gave no credentials.`);
  if (name === 'NoSuchBucket') return new UsageError(`${start} the bucket does not exist at ${endpoint}.`);
  if (isUntrusted(error)) {
    return new UsageError(
      `${start} TLS to ${endpoint} failed (${codeOf(error)}). Check it, or set NODE_EXTRA_CA_CERTS.`,
    );
  }
  if (status < 300) {
    const cause = codeOf(error) ?? messageOf(error);
    return new JobError(`${start} ${endpoint} is unreachable or broke off (${cause}). Check it and the network.`, 1, {
      cause: error,
    });
  }
  const answer = `${status} ${name}`;
  if (mayPass(error))
    return new JobError(
      `${start} ${endpoint} kept answering ${answer}. ${/Token/.test(name) ? 'Renew the credentials' : 'Try again later'}.`,
    );
  if (status === 401 || status === 403 || /Token/.test(name)) {
    return new UsageError(`${start} the credentials were refused (${answer}). Check the keys and their policy.`);
  }
  return new JobError(`${start} ${endpoint} answered ${answer}. Check s3.endpoint, s3.region and the server's log.`);
}
