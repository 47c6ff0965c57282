import { codeOf, JobError } from '../../errors.js';

const NO_ANSWER = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'EHOSTUNREACH', 'ENETUNREACH', 'ETIMEDOUT', 'EPROTO'];
/** 409 is S3's "a conditional write raced; try again". */
const PASSING_STATUSES = [408, 409, 429, 500, 502, 503, 504];
const PASSING_NAMES = [
  'RequestTimeout',
  'RequestTimeTooSkewed',
  'IncompleteBody',
  'SlowDown',
  'InternalError',
  'BadDigest',
];
/** STS and KMS answer 400 to faults that pass, and the SDK renews an expired token on the next try. */
const PASSING_SERVICE_FAULTS =
  /Throttl|ExpiredToken|TokenRefreshRequired|IDPCommunicationError|KMSInternal|DependencyTimeout|KeyUnavailable/;

/** What the SDK adds to an error that a server answered with. */
interface Answered {
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
  $response?: { headers?: Record<string, string> };
  /** Added by our own client: `GetObject`. */
  operation?: string;
}

const answerOf = (error: unknown): Answered => (error as Answered | undefined) ?? {};

/** 0 when nothing answered. */
export const statusOf = (error: unknown): number => answerOf(error).$metadata?.httpStatusCode ?? 0;

export const nameOf = (error: unknown): string => (error instanceof Error ? error.name : '');

export const operationOf = (error: unknown): string => answerOf(error).operation ?? '';

/** The bucket's region, if the request was turned away for being sent to another. */
export function rightRegionOf(error: unknown): string | undefined {
  const isMisdirected = [301, 307, 400].includes(statusOf(error));
  return isMisdirected ? answerOf(error).$response?.headers?.['x-amz-bucket-region'] : undefined;
}

/** The signer has set its clock by this answer. That to a HEAD has no body to say that the time was the cause. */
export const hasCorrectedClock = (error: unknown): boolean => answerOf(error).$metadata?.clockSkewCorrected === true;

export const isUntrusted = (error: unknown): boolean => /CERT|LEAF_SIGNATURE/.test(codeOf(error) ?? '');

export const isFromKms = (error: unknown): boolean => /^kms[.:]/i.test(nameOf(error));

export const isNoSuchKey = (error: unknown): boolean =>
  statusOf(error) === 404 && nameOf(error) !== 'NoSuchBucket' && !isFromKms(error);

export const isUnanswered = (error: unknown): boolean =>
  NO_ANSWER.includes(codeOf(error) ?? '') || nameOf(error) === 'TimeoutError';

/** No credentials could be had. Its message ends a sentence that starts "Cannot read …:". */
export class CredentialsFault extends Error {
  constructor(
    message: string,
    readonly outlook: 'passing' | 'lasting',
  ) {
    super(message);
  }
}

/** An answer that claims success, and does not prove it or is not what was asked for. It may pass. */
export class WrongAnswer extends Error {
  /** @param fault The end of "answered GetObject with …". */
  constructor(operation: string, fault: string) {
    super(`answered ${operation} with ${fault}`);
  }
}

/** Without an error status the connection failed, which may pass. */
export function mayPass(error: unknown): boolean {
  if (error instanceof CredentialsFault) return error.outlook === 'passing';
  if (error instanceof JobError || isUntrusted(error) || nameOf(error) === 'EndpointError') return false;
  if (PASSING_SERVICE_FAULTS.test(nameOf(error))) return true;
  const status = statusOf(error);
  // The answer to a HEAD has no body to say that it was the token.
  if (status === 400 && operationOf(error) === 'HeadObject') return true;
  return status < 300 || PASSING_STATUSES.includes(status) || PASSING_NAMES.includes(nameOf(error));
}
