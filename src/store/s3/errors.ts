import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import { ArchivedError } from '../store.js';
import type { Purpose, Route } from './account.js';
import {
  CredentialsFault,
  isFromKms,
  isUntrusted,
  mayPass,
  nameOf,
  operationOf,
  statusOf,
  WrongAnswer,
} from './faults.js';

/** What was being done when a request failed. */
export interface FailedRequest {
  /** A verb: `read`. */
  action: string;
  place: string;
  purpose: Purpose;
  route: Route;
}

/** The IAM action behind each request, for servers that do not name the one that they denied. */
const IAM_ACTIONS: Record<string, string> = {
  ListObjectsV2: 's3:ListBucket',
  ListMultipartUploads: 's3:ListBucketMultipartUploads',
  GetObject: 's3:GetObject',
  HeadObject: 's3:GetObject',
  PutObject: 's3:PutObject',
  CopyObject: 's3:GetObject or s3:PutObject',
  CreateMultipartUpload: 's3:PutObject',
  UploadPart: 's3:PutObject',
  CompleteMultipartUpload: 's3:PutObject',
  AbortMultipartUpload: 's3:AbortMultipartUpload',
  DeleteObject: 's3:DeleteObject',
  DeleteObjects: 's3:DeleteObject',
};

const NAMED_ACTION = /not authorized to perform: ([\w-]+:\w+)/;
const NAMED_RESOURCE = /on resource: "?(arn:[\w:/.=+@-]+)/;
const NAMED_POLICY = /because no [\w -]+ policy allows|with an explicit deny in an? [\w -]+? policy/;

export const hasExpiredForGood = (error: unknown, { credentials }: Route): boolean =>
  /ExpiredToken|TokenRefreshRequired/.test(nameOf(error)) && credentials?.hasFixedToken === true;

/**
 * What may pass exits 1, and what cannot exits 2. Of a server's text only set phrases are quoted, as it can repeat
 * the access key or session token.
 */
export function explainS3Error(error: unknown, attempt: FailedRequest): JobError {
  if (error instanceof JobError) return error;
  if (nameOf(error) === 'InvalidObjectState') return new ArchivedError(attempt.place);
  const start = `Cannot ${attempt.action} ${attempt.place}:`;
  if (hasExpiredForGood(error, attempt.route)) {
    return new UsageError(`${start} the session token has expired (${answerOf(error)}). Get new credentials.`);
  }
  if (error instanceof CredentialsFault) return new JobError(`${start} ${error.message}`, mayPass(error) ? 1 : 2);
  if (!mayPass(error)) return new UsageError(`${start} ${lastingCause(error, attempt)}`);
  const server = attempt.route.description;
  if (error instanceof WrongAnswer)
    return new JobError(`${start} ${server} ${error.message}. Check the server, and any proxy before it.`);
  if (statusOf(error) < 300) {
    const cause = codeOf(error) ?? messageOf(error);
    return new JobError(`${start} ${server} is unreachable or broke off (${cause}). Check it and the network.`, 1, {
      cause: error,
    });
  }
  const advice = /Token/.test(nameOf(error)) ? 'Renew the credentials' : 'Try again later';
  return new JobError(`${start} ${server} kept answering ${answerOf(error)}. ${advice}.`);
}

/** An answer without S3's own error body, such as a proxy's, has no name worth telling. */
const answerOf = (error: unknown): string =>
  /^(Unknown|Error|\d+)$/.test(nameOf(error)) ? String(statusOf(error)) : `${statusOf(error)} ${nameOf(error)}`;

function lastingCause(error: unknown, attempt: FailedRequest): string {
  const server = attempt.route.description;
  const name = nameOf(error);
  const status = statusOf(error);
  const answer = answerOf(error);
  if (name === 'NoSuchBucket') return `the bucket does not exist at ${server}.`;
  if (name === 'EndpointError') return `the SDK has no address for it (${messageOf(error)}).`;
  if (isUntrusted(error)) return `TLS to ${server} failed (${codeOf(error)}). Check it, or set NODE_EXTRA_CA_CERTS.`;
  if (status === 407)
    return `${server} answered 407: the proxy wants a user and password in HTTPS_PROXY or HTTP_PROXY.`;
  if (NAMED_ACTION.test(messageOf(error))) return denial(error, attempt);
  if (isFromKms(error) || /\bKMS\b/.test(messageOf(error))) {
    return `KMS did not let the key be used (${answer}). Check s3.encryption and s3.kmsKeyId, and that the key is enabled, in the bucket's region, and open to this identity.`;
  }
  if (/AccessKeyId|Signature|Token/.test(name) || status === 401) {
    return `the credentials were refused (${answer}). Check the keys, and that they are meant for ${server}.`;
  }
  if (status === 403) return denial(error, attempt);
  if (/Content-?MD5|checksum/i.test(`${name} ${messageOf(error)}`) || status === 501) {
    const choice = /required|missing/i.test(messageOf(error)) ? 'WHEN_SUPPORTED' : 'WHEN_REQUIRED';
    return `${server} answered ${answer} to ${operationOf(error)}. If checksums are the cause, set AWS_REQUEST_CHECKSUM_CALCULATION=${choice}.`;
  }
  const group = attempt.purpose === 'input' ? 's3.input' : 's3';
  return `${server} answered ${answer} to ${operationOf(error)}. Check ${group}.endpoint, ${group}.region and the server's log.`;
}

function denial(error: unknown, attempt: FailedRequest): string {
  const text = messageOf(error);
  const action = NAMED_ACTION.exec(text)?.[1] ?? IAM_ACTIONS[operationOf(error)] ?? 'the request';
  const resource = NAMED_RESOURCE.exec(text)?.[1];
  const policy = NAMED_POLICY.exec(text)?.[0].replace(/allows$/, 'allows it');
  const sentence = [`${action} was denied`, resource && `on ${resource}`, policy, `(${answerOf(error)}).`];
  return [...sentence, adviceOnDenial(action, attempt)].filter(Boolean).join(' ');
}

function adviceOnDenial(action: string, { purpose, route }: FailedRequest): string {
  if (!route.credentials) return 'The bucket is not public: turn s3.input.anonymous off.';
  if (action.startsWith('kms:')) return "Allow it in the KMS key's policy and in this identity's.";
  if (purpose === 'input') return 'Check the policy. A Requester Pays bucket needs s3.input.requesterPays.';
  if (action.endsWith('s3:PutObject'))
    return 'Check the policy. If it demands encryption, set s3.encryption and s3.kmsKeyId.';
  if (action === 's3:GetObject') {
    return 'Check the policy. A key that is merely absent gets this answer unless s3:ListBucket is allowed without a condition.';
  }
  return 'Check the policy.';
}
