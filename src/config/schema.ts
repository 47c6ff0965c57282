// This folder declares every setting once, with its default, its check, its flag and its line in the docs.
// Settings are checked before any work starts, and an unknown key is an error. This file has those of one command, such as
// where it runs and how it connects, and `lake-settings.ts` has those that a lake remembers.
import { UsageError } from '../errors.js';
import { LAKE_SETTINGS } from './lake-settings.js';
import {
  allWith,
  choice,
  flatten,
  MIB,
  positive,
  type SomeValuesOf,
  text,
  textLike,
  toggle,
  url,
  type ValuesOf,
  whole,
} from './setting.js';

const RUNNING = {
  output: text('', 'The lake to write.', '--output <location>'),
  lake: text('', 'The lake to read.', '--lake <location>'),
  runner: choice(['local', 'kubernetes'], 'Where tasks run.', '--runner <name>'),
  workers: whole(0, 'Local workers; 0 fits the cores and memory.', '--workers <n>'),
  full: toggle(false, 'Rebuild everything, reusing no earlier work.', '--full'),
  lock: {
    waitSeconds: whole(3600, 'How long to wait for another run.', '--lock-wait <seconds>'),
    expirySeconds: positive(15, 'A holder that is silent for this long loses the lock.'),
  },
};

const label = textLike(/^[\w.-]+$/, 'letters, digits, _, . and -');

const MONITORING = {
  metrics: {
    pushgateway: url('', 'A Prometheus Pushgateway to tell of each run.', '--pushgateway <url>'),
    job: label('sparkify-etl', 'The job label of metrics.'),
    instance: text('', 'The instance label of metrics.'),
  },
  log: {
    format: choice(['auto', 'text', 'json'], 'auto is json in a pod.'),
    stackTrace: toggle(false, 'Print the stack of an error.', '--stack-trace'),
  },
};

const S3 = {
  s3: {
    endpoint: url('', 'An S3-compatible server.', '--s3-endpoint <url>'),
    region: text('', "Overrides the AWS SDK's choice, or us-east-1."),
    addressing: choice(['auto', 'path', 'virtual'], 'auto is path with an endpoint.'),
    concurrency: positive(48, 'Requests in flight from each worker.'),
    timeoutSeconds: positive(30, 'How long a connection may be silent.'),
    retries: whole(10, 'Retries of a request.'),
    encryption: choice(['', 'AES256', 'aws:kms'], "Overrides the bucket's encryption."),
    kmsKeyId: text('', 'The KMS key of every write. It implies aws:kms.'),
    input: {
      ...allWith(
        { isRemembered: true },
        {
          anonymous: toggle(false, 'Read the input without credentials.'),
          endpoint: url('', "The input's server. One with a password is not remembered."),
          region: text('', "The input's region."),
          requesterPays: toggle(false, 'Agree to pay for reading the input.'),
        },
      ),
      profile: text('', 'The AWS profile that reads the input.'),
    },
  },
  cache: {
    folder: text('', 'Where queries keep table files, in place of ~/.cache/sparkify-etl/lakes.'),
    bytes: whole(4096 * MIB, 'The most that is kept there.'),
  },
};

const addresses = textLike(/^http:\/\/[^\s,]+(,http:\/\/[^\s,]+)*$/, 'http:// addresses with commas between them');

const KUBERNETES = {
  kubernetes: {
    kubeconfig: text('', 'For a controller outside the cluster. No other is ever read.'),
    namespace: text('', "The controller's namespace."),
    ownerName: text('', "The name of the controller's Job."),
    ownerUid: text('', "The UID of the controller's Job."),
    podTemplate: text('', "A JSON file with the workers' pod template."),
    parallelism: positive(4, 'Worker pods at a time.'),
    maxTasks: positive(16, 'The most indexes in one Job.'),
    retries: whole(3, 'Retries of each index.'),
    startTimeoutSeconds: positive(300, 'How long a Job may go without a working pod.'),
    deadlineSeconds: positive(21_600, 'How long a Job may take.'),
    apiOutageSeconds: positive(120, 'How long the API server may be away.'),
    keepFailedJobs: toggle(false, 'Leave a failed Job and its logs for a day.'),
    sidecarQuitUrls: { ...addresses('', "Each gets a POST that ends the pod's sidecar."), sensitive: true },
  },
};

const topicName = textLike(/^([a-zA-Z0-9-][\w.-]{0,248})?$/, 'a topic name, or empty to leave it out');

const KAFKA = {
  kafka: {
    brokers: text('', 'host:port, with commas between them.', '--brokers <hosts>'),
    topics: {
      pageViews: topicName('page_view_events', 'The topic of page views.'),
      listens: topicName('listen_events', 'The topic of listens.'),
      auths: topicName('auth_events', 'The topic of logins.'),
    },
    outageSeconds: positive(60, 'How long brokers may be away.'),
    tls: {
      enabled: toggle(false, 'Connect with TLS.', '--tls'),
      caFile: text('', 'The authorities to trust, as PEM.'),
      certFile: text('', "The client's certificate, as PEM."),
      keyFile: text('', "The client's key, as PEM."),
    },
    sasl: {
      mechanism: choice(
        ['none', 'PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER', 'AWS_MSK_IAM'],
        'The login.',
      ),
      allowPlaintext: toggle(false, 'Send a password or a token without TLS.'),
      username: text('', 'The user, or the OAuth client id.'),
      password: { ...text('', 'The password, or the OAuth client secret.'), sensitive: true },
      passwordFile: text('', 'A file that holds the password.'),
      tokenFile: text('', 'A file with the OAuth token, read at each login.'),
      tokenEndpoint: url('', 'Where to get OAuth tokens.'),
      scope: text('', 'The OAuth scope.'),
      region: text('', "MSK's region, in place of AWS_REGION."),
    },
  },
  drain: {
    from: text('', 'Files of messages, in place of brokers.', '--from <location>'),
    raw: text('', 'Where raw CSV goes.', '--raw <location>'),
    clean: text('', 'Where clean CSV goes.', '--clean <location>'),
    follow: toggle(false, 'Keep draining until stopped.', '--follow'),
    acceptLoss: toggle(false, 'Record a loss of messages, and go on.', '--accept-loss'),
    flushBytes: positive(32 * MIB, 'Commit when this much CSV is waiting.'),
    flushSeconds: positive(60, 'Commit at least this often.'),
    guardFormulas: toggle(true, "Put ' before clean text that looks like a formula."),
  },
};

export const SCHEMA = {
  ...LAKE_SETTINGS,
  ...allWith({ topic: 'running' }, RUNNING),
  ...allWith({ topic: 'monitoring' }, MONITORING),
  ...allWith({ topic: 'S3' }, S3),
  ...allWith({ topic: 'Kubernetes' }, KUBERNETES),
  ...allWith({ topic: 'Kafka' }, KAFKA),
};

export const SETTINGS = new Map(flatten(SCHEMA));

/** Sizes that are no settings, as no user has a reason to change them. */
export const TUNING = {
  /** The most input in one slice, counting 16 KiB extra for each file. */
  sliceBytes: 64 * MIB,
  /** A stage whose tasks take more than this to describe is done in several batches. */
  batchBytes: 16 * MIB,
  /** On S3, workers share the publishing of a commit with this many new files. */
  publishFiles: 1000,
  /** A stage between map and reduce that reads less than this runs in the controller, and gets no Job. */
  smallStageBytes: 32 * MIB,
};

export interface Settings extends ValuesOf<typeof SCHEMA> {
  /** The keys of the remembered settings that a flag, a variable or the file has set or cleared. */
  readonly given: readonly string[];
  readonly tuning: typeof TUNING;
}

/** Some of the settings, as a file or a program gives them. */
export type GivenSettings = SomeValuesOf<typeof SCHEMA>;

export type S3Settings = Settings['s3'];
export type CacheSettings = Settings['cache'];

export function refuseS3Conflicts({ encryption, kmsKeyId, input }: S3Settings): void {
  if (kmsKeyId && encryption === 'AES256')
    throw new UsageError('s3.kmsKeyId goes with s3.encryption aws:kms, and not with AES256.');
  if (input.anonymous && (input.profile || input.requesterPays)) {
    throw new UsageError(
      's3.input.anonymous sends no identity, so it rules out s3.input.profile and s3.input.requesterPays.',
    );
  }
}
