import { UsageError } from '../errors.js';
import { allRemembered, choice, remembered, text, toggle, url, type ValuesOf, whole } from './setting.js';

export const S3_SETTINGS = {
  endpoint: url("An S3-compatible server; AWS_ENDPOINT_URL or the profile's endpoint_url when empty.", {
    flag: '--s3-endpoint <url>',
  }),
  region: text('', "The region; the SDK's own choice, or else us-east-1, when empty."),
  addressing: choice(['auto', 'path', 'virtual'], 'auto is path-style with an endpoint, and virtual-hosted on AWS.'),
  concurrency: whole(48, 1, 'Requests in flight from each worker.'),
  timeoutSeconds: whole(30, 1, 'How long a connection may be silent.'),
  retries: whole(10, 0, 'Retries of a request after a passing fault.'),
  encryption: choice(
    ['', 'AES256', 'aws:kms'],
    "The encryption that every write asks for; the bucket's own when empty.",
  ),
  kmsKeyId: text('', 'The id, alias or ARN of the KMS key for every write. It implies aws:kms.'),
  input: {
    ...allRemembered({
      anonymous: toggle(false, 'Read the input without credentials, as a public bucket allows.'),
      endpoint: url("The input's server; the same as the lake's when empty. One with a password is not remembered."),
      region: text('', "The input's region; the same as the lake's when empty."),
    }),
    profile: text('', "The AWS profile that reads the input; the lake's credentials when empty."),
    requesterPays: remembered(toggle(false, 'Agree to pay for reading the input, as a Requester Pays bucket demands.')),
  },
};

export type S3Settings = ValuesOf<typeof S3_SETTINGS>;

export function refuseS3Conflicts({ encryption, kmsKeyId, input }: S3Settings): void {
  if (kmsKeyId && encryption === 'AES256') {
    throw new UsageError('s3.kmsKeyId goes with s3.encryption aws:kms, and not with AES256.');
  }
  if (input.anonymous && (input.profile || input.requesterPays)) {
    throw new UsageError(
      's3.input.anonymous sends no identity, so it rules out s3.input.profile and s3.input.requesterPays.',
    );
  }
}
