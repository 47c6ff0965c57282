import { choice, flatten, pattern, ratio, text, toggle, url, type ValuesOf, whole } from './setting.js';

const MIB = 2 ** 20;
const SINGLE_BYTE =
  /^(windows-?125[0-8]|cp(125[0-8]|437|850|866)|iso-?8859-([1-9]|1[013-6])|latin[12]|macintosh|koi8-[ru])$/i;
const topic = (name: string): ReturnType<typeof text> =>
  pattern(
    /^((?![._])[\w.-]{1,249})?$/,
    'a topic name, or empty to leave it out',
    text(name, `The topic that holds ${name}.`),
  );

export const SCHEMA = {
  input: text('', 'The location that holds song_data and log_data.', { flag: '--input <location>' }),
  songs: text('', 'The songs, when they are not under input.', { flag: '--songs <location>' }),
  logs: text('', 'The logs, when they are not under input.', { flag: '--logs <location>' }),
  output: text('', 'The lake to write.', { flag: '--output <location>' }),
  lake: text('', 'The lake to read. Default: the output setting.', { flag: '--lake <location>' }),
  runner: choice(['local', 'kubernetes'], 'Where tasks run.', { flag: '--runner <name>' }),
  workers: whole(0, 0, 'Local workers; 0 is one for each core that memory allows.', { flag: '--workers <n>' }),
  full: toggle(false, 'Rebuild everything, reusing no earlier work.', { flag: '--full' }),
  overwrite: toggle(false, "Replace files in the tables' folders that this job did not write.", {
    flag: '--overwrite',
  }),
  allowShrink: toggle(false, "Publish a result that drops over half of a table's rows.", { flag: '--allow-shrink' }),
  maxRejectRatio: ratio(0.01, 'The share of songs, and of events, that may be rejected.', {
    flag: '--max-reject-ratio <ratio>',
  }),
  repairText: toggle(false, 'Undo text that was encoded to UTF-8 too many times.', { flag: '--repair-text' }),
  read: {
    legacyEncoding: pattern(
      SINGLE_BYTE,
      'a single-byte encoding, such as windows-1252',
      text('', 'The encoding of records that are not valid UTF-8.', { flag: '--legacy-encoding <name>' }),
    ),
    allowUnreadable: toggle(false, 'Leave out files that are cut off or not JSON, and list them.', {
      flag: '--allow-unreadable',
    }),
    maxExpansionRatio: whole(200, 1, 'Past 64 MiB, an archive may expand to this many times its size.'),
  },
  parquet: {
    writer: choice(
      ['auto', 'parquetjs-lite', 'hyparquet-writer'],
      'auto is hyparquet-writer for songplays and time, and parquetjs-lite for the rest.',
      { flag: '--writer <name>' },
    ),
    compression: choice(['snappy', 'gzip', 'none'], 'The codec of table files.', { flag: '--compression <codec>' }),
    songPartitions: choice(
      ['year,artist_id', 'year,artist_name', 'year'],
      'The folders of the songs table. Use year for a large catalogue.',
      { flag: '--song-partitions <columns>' },
    ),
    partitionColumnsInFiles: toggle(false, 'Also store each partition column in the files, as partition_NAME.', {
      flag: '--partition-columns-in-files',
    }),
  },
  plan: {
    sliceBytes: whole(64 * MIB, 64, 'The most input in one slice, counting 16 KiB extra for each file.'),
    partitionRows: whole(500_000, 1, 'About how many plays one reducer holds at a time.'),
  },
  lock: {
    waitSeconds: whole(3600, 0, 'How long to wait for another run to finish.', { flag: '--lock-wait <seconds>' }),
    expirySeconds: whole(15, 1, 'A holder that is silent for this long loses the lock.'),
  },
  s3: {
    endpoint: url('An S3-compatible server; AWS_ENDPOINT_URL when empty.', { flag: '--s3-endpoint <url>' }),
    region: text('', "The region; the SDK's own choice, or else us-east-1, when empty."),
    addressing: choice(['auto', 'path', 'virtual'], 'auto is path-style with an endpoint, and virtual-hosted on AWS.'),
    concurrency: whole(48, 1, 'Requests in flight from each worker.'),
    timeoutSeconds: whole(30, 1, 'How long a connection may be silent.'),
    retries: whole(10, 0, 'Retries of a request after a passing fault.'),
  },
  metrics: {
    pushgateway: url('A Prometheus Pushgateway to tell about each run.', { flag: '--pushgateway <url>' }),
    job: pattern(/^[\w.-]+$/, 'letters, digits, _, . and -', text('sparkify-etl', 'The job label of pushed metrics.')),
  },
  log: {
    format: choice(['auto', 'text', 'json'], 'auto is JSON lines in a pod and text elsewhere.'),
    stackTrace: toggle(false, 'Print the stack of an error.', { flag: '--stack-trace' }),
  },
  kubernetes: {
    kubeconfig: text('', 'For a controller outside the cluster. No other kubeconfig is ever read.'),
    namespace: text('', "The controller's namespace. Set by the chart."),
    ownerName: text('', "The name of the controller's Job. Set by the chart."),
    ownerUid: text('', "The UID of the controller's Job. Set by the chart."),
    podTemplate: text('', "A JSON file with the workers' pod template. Set by the chart."),
    parallelism: whole(4, 1, 'Worker pods at a time.'),
    maxTasks: whole(16, 1, 'The most indexes in one Job; each takes an even share of the work.'),
    retries: whole(3, 0, 'Retries of each index.'),
    startTimeoutSeconds: whole(300, 1, 'How long a Job may go without a pod that can start.'),
    deadlineSeconds: whole(21_600, 1, 'How long a Job of workers may take.'),
    apiOutageSeconds: whole(120, 1, 'How long the API server may be away.'),
  },
  kafka: {
    brokers: text('', 'host:port, with commas between them.', { flag: '--brokers <hosts>' }),
    topics: { pageViews: topic('page_view_events'), listens: topic('listen_events'), auths: topic('auth_events') },
    outageSeconds: whole(60, 1, 'How long brokers may be away once the drain has begun.'),
    tls: {
      enabled: toggle(false, 'Connect with TLS.', { flag: '--tls' }),
      caFile: text('', "A PEM file of authorities to trust; Node's own when empty."),
      certFile: text('', "A PEM file with the client's certificate."),
      keyFile: text('', "A PEM file with the client's key."),
    },
    sasl: {
      mechanism: choice(['none', 'PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'], 'How to log in.'),
      username: text('', 'The SASL user.'),
      password: text('', 'The SASL password.', { sensitive: true }),
      passwordFile: text('', 'A file that holds the SASL password.'),
    },
  },
  drain: {
    from: text('', 'Files of one message a line, named after the topics, in place of brokers.', {
      flag: '--from <location>',
    }),
    raw: text('', 'Where raw CSV goes.', { flag: '--raw <location>' }),
    clean: text('', 'Where clean CSV goes.', { flag: '--clean <location>' }),
    follow: toggle(false, 'Keep draining until stopped.', { flag: '--follow' }),
    acceptLoss: toggle(false, 'Go on after messages were lost, and record the loss.', { flag: '--accept-loss' }),
    flushBytes: whole(32 * MIB, 1, 'Commit when this much CSV is waiting.'),
    flushSeconds: whole(60, 1, 'Commit at least this often while messages arrive.'),
    guardFormulas: toggle(true, "Put ' before clean text that a spreadsheet would take for a formula."),
  },
};

export type Settings = ValuesOf<typeof SCHEMA>;

export const SETTINGS = new Map(flatten(SCHEMA));
