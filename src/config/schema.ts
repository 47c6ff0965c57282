// This folder declares every setting once, with its default, its check, its flag and its line in the docs.
// Settings are checked before any work starts, and an unknown key is an error.
import { CACHE_SETTINGS } from './cache-settings.js';
import { CATALOG_SETTINGS } from './catalog-settings.js';
import { CHECK_SETTINGS, EXCLUDE_USERS } from './check-settings.js';
import { DRAIN_SETTINGS, KAFKA_SETTINGS } from './drain-settings.js';
import { FORMAT_SETTINGS } from './format-settings.js';
import { LOCATION_SETTINGS, READ_SETTINGS } from './input-settings.js';
import { KUBERNETES_SETTINGS } from './kubernetes-settings.js';
import { METRICS_SETTINGS } from './metrics-settings.js';
import { S3_SETTINGS } from './s3-settings.js';
import {
  allRemembered,
  choice,
  flatten,
  ratio,
  remembered,
  rememberedOrAuto,
  repeatable,
  text,
  toggle,
  type ValuesOf,
  whole,
} from './setting.js';
import { TABLE_SETTINGS } from './table-settings.js';
import type { Tuning } from './tuning.js';

export const SCHEMA = {
  ...LOCATION_SETTINGS,
  output: text('', 'The lake to write. Default: the lake setting.', { flag: '--output <location>' }),
  lake: text('', 'The lake to read. Default: the output setting.', { flag: '--lake <location>' }),
  runner: choice(['local', 'kubernetes'], 'Where tasks run.', { flag: '--runner <name>' }),
  workers: whole(0, 0, 'Local workers; 0 is one for each core that memory allows.', { flag: '--workers <n>' }),
  full: toggle(false, 'Rebuild everything, reusing no earlier work.', { flag: '--full' }),
  unset: repeatable('A setting for the lake to forget, or KEY=ENTRY for one entry of a list. May be repeated.', {
    flag: '--unset <key[=entry]>',
  }),
  overwrite: toggle(
    false,
    "Accept the checks foreign_files and lost_commits: replace what is in the tables' folders.",
    {
      flag: '--overwrite',
    },
  ),
  allowShrink: toggle(false, "Accept the check shrink: publish a result that drops over half of a table's rows.", {
    flag: '--allow-shrink',
  }),
  missingInput: rememberedOrAuto(
    choice(['keep', 'drop', 'refuse'], 'What becomes of the rows of a file that was read and is gone.', {
      flag: '--missing-input <policy>',
    }),
  ),
  overwrittenInput: remembered(
    choice(
      ['refuse', 'replace', 'keep'],
      'What a run does when unrelated records overwrite a file. With keep, every version of a file counts, even a correction.',
      { flag: '--overwritten-input <policy>' },
    ),
  ),
  readmit: repeatable(
    'A file that rollback or forget took out, or a folder above it, to count again. May be repeated.',
    {
      flag: '--readmit <path>',
    },
  ),
  confirmSettings: toggle(
    false,
    "Accept the check lost_settings: after a repair, the lake's settings and erased ids are complete again.",
    {
      flag: '--confirm-settings',
    },
  ),
  undo: {
    days: remembered(whole(7, 0, 'How long rows that left the tables stay stored, and a commit can be rolled back.')),
  },
  ...allRemembered({
    strict: toggle(false, 'Let the checks findings and missing_input refuse a run.', { flag: '--strict' }),
    maxRejectRatio: ratio(0.01, 'The share of the songs, and of the events, that a run may reject of those it reads.', {
      flag: '--max-reject-ratio <ratio>',
    }),
    repairText: toggle(true, 'In the tables, undo text that was encoded to UTF-8 too many times.', {
      flag: '--repair-text',
    }),
  }),
  ...TABLE_SETTINGS,
  excludeUsers: EXCLUDE_USERS,
  checks: CHECK_SETTINGS,
  read: READ_SETTINGS,
  ...FORMAT_SETTINGS,
  catalog: CATALOG_SETTINGS,
  parquet: allRemembered({
    writer: choice(
      ['auto', 'parquetjs-lite', 'hyparquet-writer'],
      'auto is hyparquet-writer for songplays, time and events, and parquetjs-lite for the rest.',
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
  }),
  plan: {
    partitionRows: remembered(whole(500_000, 1, 'About how many plays one reducer holds at a time.')),
  },
  rejects: {
    days: remembered(whole(30, 1, "How long a run's list of rejects stays.")),
  },
  lock: {
    waitSeconds: whole(3600, 0, 'How long to wait for another run to finish.', { flag: '--lock-wait <seconds>' }),
    expirySeconds: whole(15, 1, 'A holder that is silent for this long loses the lock.'),
  },
  s3: S3_SETTINGS,
  cache: CACHE_SETTINGS,
  metrics: METRICS_SETTINGS,
  log: {
    format: choice(['auto', 'text', 'json'], 'auto is JSON lines in a pod and text elsewhere.'),
    stackTrace: toggle(false, 'Print the stack of an error.', { flag: '--stack-trace' }),
  },
  kubernetes: KUBERNETES_SETTINGS,
  kafka: KAFKA_SETTINGS,
  drain: DRAIN_SETTINGS,
};

export interface Settings extends ValuesOf<typeof SCHEMA> {
  /** The keys of the remembered settings that a flag, a variable or the file has set or cleared. */
  readonly given: readonly string[];
  readonly tuning: Tuning;
}

export const SETTINGS = new Map(flatten(SCHEMA));
