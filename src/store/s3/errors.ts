// What a failed request to AWS means: whether it may pass, and what the operator is told. What may pass exits 1, and
// what cannot exits 2. Of a server's text only set phrases are quoted, as it can repeat the access key or session token.
import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import { ArchivedError } from '../store.js';

/** No credentials could be had. Its message ends a sentence that starts "Cannot read …:". */
export class CredentialsFault extends Error {
  constructor(
    message: string,
    readonly mayPass: boolean,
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

/** What the SDK adds to an error that a server answered with. */
interface Answered {
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
  $response?: { headers?: Record<string, string> };
  /** Added by our own client: `GetObject`. */
  operation?: string;
}

/** As much of an Account as a failure depends on. */
interface Caller {
  purpose: string;
  server: string;
  credentials?: { hasFixedToken: boolean };
}

const NO_ANSWER = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'EHOSTUNREACH', 'ENETUNREACH', 'ETIMEDOUT', 'EPROTO'];
/** 409 is S3's "a conditional write raced; try again". */
const PASSING_STATUSES = [408, 409, 429, 500, 502, 503, 504];
const PASSING_S3_FAULTS = /^(RequestTimeout|RequestTimeTooSkewed|IncompleteBody|SlowDown|InternalError|BadDigest)$/;
/** STS and KMS answer 400 to faults that pass. */
const PASSING_SERVICE_FAULTS = /Throttl|IDPCommunicationError|KMSInternal|DependencyTimeout|KeyUnavailable/;
/** The SDK renews such a token on the next try, if it can. */
const EXPIRED_TOKEN = /ExpiredToken|TokenRefreshRequired/;

/** 0 when nothing answered. */
export const statusOf = (error: unknown): number => (error as Answered).$metadata?.httpStatusCode ?? 0;

export const nameOf = (error: unknown): string => (error instanceof Error ? error.name : '');

export const operationOf = (error: unknown): string => (error as Answered).operation ?? '';

/** The bucket's region, if the request was turned away for being sent to another. */
export function correctRegion(error: unknown): string | undefined {
  const isMisdirected = [301, 307, 400].includes(statusOf(error));
  return isMisdirected ? (error as Answered).$response?.headers?.['x-amz-bucket-region'] : undefined;
}

/** The signer has set its clock by this answer. That to a HEAD has no body to say that the time was the cause. */
export const hasCorrectedClock = (error: unknown): boolean =>
  (error as Answered).$metadata?.clockSkewCorrected === true;

const isUntrusted = (error: unknown): boolean => /CERT|LEAF_SIGNATURE/.test(codeOf(error) ?? '');

const isFromKms = (error: unknown): boolean => /^kms[.:]/i.test(nameOf(error));

export const isNoSuchKey = (error: unknown): boolean =>
  statusOf(error) === 404 && nameOf(error) !== 'NoSuchBucket' && !isFromKms(error);

export const isUnanswered = (error: unknown): boolean =>
  NO_ANSWER.includes(codeOf(error) ?? '') || nameOf(error) === 'TimeoutError';

/** Without an error status the connection failed, which may pass. */
export function mayPass(error: unknown): boolean {
  const name = nameOf(error);
  const status = statusOf(error);
  if (error instanceof CredentialsFault) return error.mayPass;
  if (error instanceof JobError || isUntrusted(error) || name === 'EndpointError') return false;
  if ([PASSING_S3_FAULTS, PASSING_SERVICE_FAULTS, EXPIRED_TOKEN].some((names) => names.test(name))) return true;
  // The answer to a HEAD has no body to say that it was the token.
  if (status === 400 && operationOf(error) === 'HeadObject') return true;
  return status < 300 || PASSING_STATUSES.includes(status);
}

export const isWorthRetrying = (error: unknown, { credentials }: Caller): boolean =>
  mayPass(error) && !(EXPIRED_TOKEN.test(nameOf(error)) && credentials?.hasFixedToken);

export function explainS3Error(error: unknown, action: string, place: string, caller: Caller): JobError {
  if (error instanceof JobError) return error;
  if (nameOf(error) === 'InvalidObjectState') return new ArchivedError(place);
  const start = `Cannot ${action} ${place}:`;
  if (error instanceof CredentialsFault) return new JobError(`${start} ${error.message}`, error.mayPass ? 1 : 2);
  if (!isWorthRetrying(error, caller)) return new UsageError(`${start} ${describeRefusal(error, caller)}`);
  const who = `${start} ${caller.server}`;
  if (error instanceof WrongAnswer) return new JobError(`${who} ${error.message}. Check it, and any proxy before it.`);
  const advice = EXPIRED_TOKEN.test(nameOf(error)) ? 'Renew the credentials' : 'Try again later';
  if (statusOf(error) >= 300) return new JobError(`${who} kept answering ${describeAnswer(error)}. ${advice}.`);
  const cause = codeOf(error) ?? messageOf(error);
  return new JobError(`${who} is unreachable or broke off (${cause}). Check it and the network.`, 1, { cause: error });
}

/** An answer without S3's own error body, such as a proxy's, has no name worth telling. */
const describeAnswer = (error: unknown): string =>
  /^(Unknown|Error|\d+)$/.test(nameOf(error)) ? String(statusOf(error)) : `${statusOf(error)} ${nameOf(error)}`;

function describeRefusal(error: unknown, caller: Caller): string {
  const { server } = caller;
  const name = nameOf(error);
  const text = messageOf(error);
  const status = statusOf(error);
  const answer = describeAnswer(error);
  if (name === 'NoSuchBucket') return `the bucket does not exist at ${server}.`;
  if (name === 'EndpointError') return `the SDK has no address for it (${text}).`;
  if (EXPIRED_TOKEN.test(name)) return `the session token has expired (${answer}). Get new credentials.`;
  if (isUntrusted(error)) return `TLS to ${server} failed (${codeOf(error)}). Check it, or set NODE_EXTRA_CA_CERTS.`;
  if (status === 407) return `${server} answered 407: the proxy wants a user and password in its address.`;
  if (NAMED_ACTION.test(text)) return describeDenial(error, caller);
  if (isFromKms(error) || /\bKMS\b/.test(text))
    return `KMS did not let the key be used (${answer}). Check s3.encryption and s3.kmsKeyId, and that the key is enabled, in the bucket's region, and open to this identity.`;
  if (/AccessKeyId|Signature|Token/.test(name) || status === 401)
    return `the credentials were refused (${answer}). Check the keys, and that they are meant for ${server}.`;
  if (status === 403) return describeDenial(error, caller);
  const start = `${server} answered ${answer} to ${operationOf(error)}.`;
  if (/Content-?MD5|checksum/i.test(`${name} ${text}`) || status === 501) {
    const choice = /required|missing/i.test(text) ? 'WHEN_SUPPORTED' : 'WHEN_REQUIRED';
    return `${start} If checksums are the cause, set AWS_REQUEST_CHECKSUM_CALCULATION=${choice}.`;
  }
  const group = caller.purpose === 'input' ? 's3.input' : 's3';
  return `${start} Check ${group}.endpoint, ${group}.region and the server's log.`;
}

const NAMED_ACTION = /not authorized to perform: ([\w-]+:\w+)/;
const NAMED_RESOURCE = /on resource: "?(arn:[\w:/.=+@-]+)/;
const NAMED_POLICY = /because no [\w -]+ policy allows|with an explicit deny in an? [\w -]+? policy/;

/** The IAM action behind each request that has another name, for servers that do not say which they denied. */
const IAM_ACTIONS: Record<string, string> = {
  ListObjectsV2: 's3:ListBucket',
  ListMultipartUploads: 's3:ListBucketMultipartUploads',
  HeadObject: 's3:GetObject',
  CopyObject: 's3:GetObject or s3:PutObject',
  CreateMultipartUpload: 's3:PutObject',
  UploadPart: 's3:PutObject',
  CompleteMultipartUpload: 's3:PutObject',
  DeleteObjects: 's3:DeleteObject',
};

function describeDenial(error: unknown, caller: Caller): string {
  const text = messageOf(error);
  const action = NAMED_ACTION.exec(text)?.[1] ?? IAM_ACTIONS[operationOf(error)] ?? `s3:${operationOf(error)}`;
  const resource = NAMED_RESOURCE.exec(text)?.[1];
  const policy = NAMED_POLICY.exec(text)?.[0].replace(/allows$/, 'allows it');
  const sentence = [`${action} was denied`, resource && `on ${resource}`, policy, `(${describeAnswer(error)}).`];
  return [...sentence, adviseOnDenial(action, caller)].filter(Boolean).join(' ');
}

function adviseOnDenial(action: string, { purpose, credentials }: Caller): string {
  if (!credentials) return 'The bucket is not public: turn s3.input.anonymous off.';
  if (action.startsWith('kms:')) return "Allow it in the KMS key's policy and in this identity's.";
  if (purpose === 'input') return 'Check the policy. A Requester Pays bucket needs s3.input.requesterPays.';
  if (action.endsWith('s3:PutObject'))
    return 'Check the policy. If it demands encryption, set s3.encryption and s3.kmsKeyId.';
  if (action === 's3:GetObject')
    return 'Check the policy. A key that is merely absent gets this answer unless s3:ListBucket is allowed without a condition.';
  return 'Check the policy.';
}
