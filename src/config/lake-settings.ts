// The settings that decide what is read, stored, checked or published. A lake remembers them all, except for the
// permissions that are marked as being for one run.
import { basename } from 'node:path';
import { readTextFile } from '../encoding.js';
import { UsageError } from '../errors.js';
import {
  absolute,
  allWith,
  beforeEquals,
  choice,
  commaItemsOf,
  itemsOf,
  kind,
  type ListRules,
  type OneOrMore,
  plainName,
  plainOwnName,
  positive,
  ratio,
  type Setting,
  text,
  textLike,
  texts,
  toggle,
  url,
  whole,
  wholeFrom,
} from './setting.js';

const forOneRun = <T>(setting: Setting<T>): Setting<T> => ({ ...setting, isRemembered: false });

const orAuto = <T>(setting: Setting<T>): Setting<T> & { takesAuto: true } => ({ ...setting, takesAuto: true });

type ListKind = (doc: string, flag: string) => Setting<OneOrMore>;

/** Declares lists that are merged with the lake's by the same rules. */
function listOf(list: ListRules, own: Partial<Setting<OneOrMore>> = {}): ListKind {
  return (doc, flag) => ({ ...texts('', doc, flag), list, ...own });
}

// Input

export const DEFAULT_PLAY_PAGE = 'NextSong';

/** An empty setting, as an unset variable gives, means the default. */
export function playPagesOf(setting: OneOrMore): string[] {
  const pages = itemsOf(setting)
    .map((page) => page.trim())
    .filter(Boolean);
  return pages.length > 0 ? [...new Set(pages)] : [DEFAULT_PLAY_PAGE];
}

/** Node takes BST for Bangladesh, IST for India, and EST for a zone without summer time. */
const ABBREVIATION = /^(?!UTC|GMT)[a-z]{3}$/i;

/** The spelling of a zone that every engine knows. Undefined for an abbreviation, or a text that names no zone. */
export function timeZoneNamed(name: string): string | undefined {
  if (!/^[a-z][\w/+-]*$/i.test(name) || ABBREVIATION.test(name)) return undefined;
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions();
    // Node gives some zones their former names, such as Asia/Calcutta for Asia/Kolkata.
    return /^[A-Z]\w+\/[A-Z]/.test(name) && name.toLowerCase() !== timeZone.toLowerCase() ? name : timeZone;
  } catch {
    return undefined;
  }
}

const timeZone = kind<string>({
  expects: 'UTC or the full name of a time zone, such as America/Los_Angeles',
  accepts: (zone) => typeof zone === 'string' && timeZoneNamed(zone) !== undefined,
});

const encoding = textLike(
  /^((windows-?|cp)125[0-8]|cp866|iso-?8859-([1-9]|1[013-6])|latin[12]|macintosh|koi8-[ru])$/i,
  'a single-byte encoding, such as windows-1252',
);

/** The usual names, and those of Logstash, Snowplow and Amplitude. */
const DELIVERY_FIELDS = [
  ...['receivedAt', 'sentAt', 'ingestedAt', 'loadedAt', 'retryCount', '_metadata.retryCount', 'deliveryAttempt'],
  '@timestamp',
  ...['collector_tstamp', 'dvce_sent_tstamp', 'etl_tstamp', 'load_tstamp'],
  ...['client_upload_time', 'server_received_time', 'server_upload_time', 'processed_time'],
];

const anchored = (exclusion: string): string => (/^\.\.?\//.test(exclusion) ? absolute(exclusion) : exclusion);

const locations = listOf({ entriesIn: (value) => itemsOf(value).map(absolute), nameOf: absolute });
const exclusions = listOf({ entriesIn: (value) => itemsOf(value).map(anchored), nameOf: anchored });
const renamings = listOf({ entriesIn: commaItemsOf, nameOf: (entry) => plainOwnName(beforeEquals(entry)) });
const fields = listOf({ entriesIn: commaItemsOf, nameOf: plainName });
const pages = listOf({ entriesIn: itemsOf, nameOf: (page) => page }, { default: DEFAULT_PLAY_PAGE });
const deliveryFields = listOf(
  { entriesIn: commaItemsOf, nameOf: plainName, firstEntries: DELIVERY_FIELDS },
  { default: DELIVERY_FIELDS.join(', ') },
);

const INPUT = {
  input: text('', 'The place that holds song_data and log_data.', '--input <location>'),
  songs: locations('Songs outside --input.', '--songs <location>'),
  logs: locations('Logs outside --input.', '--logs <location>'),
  exclude: exclusions('Files or folders to leave out.', '--exclude <pattern>'),
  missingInput: orAuto(
    choice(['keep', 'drop', 'refuse'], 'What becomes of the rows of a file that is gone.', '--missing-input <policy>'),
  ),
  overwrittenInput: choice(
    ['refuse', 'replace', 'keep'],
    'What to do when unrelated records overwrite a file.',
    '--overwritten-input <policy>',
  ),
  read: {
    legacyEncoding: encoding('', 'The encoding of files with no byte-order mark.', '--legacy-encoding <name>'),
    inputTimeZone: timeZone('UTC', 'The zone of times that name none.', '--input-time-zone <zone>'),
    allowUnreadable: forOneRun(toggle(false, 'Publish without the files that are damaged.', '--allow-unreadable')),
    fields: renamings("A field's name in the input, as in userId=user.id.", '--field <ours=theirs>'),
    omitFields: fields('A field that is never stored.', '--omit-field <field>'),
    recordsAt: text('', 'The list of records inside a larger object.', '--records-at <path>'),
    playPages: pages('A page whose events are plays.', '--play-page <value>'),
    deliveryFields: deliveryFields('One more field in which duplicates may differ.', '--delivery-field <field>'),
    maxExpansionRatio: positive(200, 'How far a packed file may expand.'),
  },
};

// Tables

export const FORMAT_NAMES = ['parquet', 'delta', 'iceberg'] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

/** The names of some table formats, with commas between them. */
export type FormatList = string;

const ANY_FORMAT = `(${FORMAT_NAMES.join('|')})`;
const formatList = textLike(
  new RegExp(`^${ANY_FORMAT}(,${ANY_FORMAT})*$`),
  `any of ${FORMAT_NAMES.join(', ')}, with commas between them`,
);

/** A lake that already has a name with a hyphen keeps it. A run refuses a new one. */
const glueName = textLike(/^[a-z0-9_-]{1,255}$/, 'a name of small letters, digits and underscores');

const addressWithoutSecret = textLike(
  /^https?:\/\/[^\s@?#/][^\s@?#]*$/,
  'an http:// or https:// address without a login or a query',
);
const namespace = textLike(/^[\w-]+(\.[\w-]+)*$/, 'letters, digits, _ and -, with dots between the levels');

const columns = listOf({ entriesIn: commaItemsOf, nameOf: (entry) => entry.split(':')[0]!.trim() });

/** Digits only: a spreadsheet's 1.23457E+15 is a whole number too, but it is somebody else's id. */
export const isNumberId = (id: string): boolean => /^-?\d+$/.test(id) && BigInt.asIntN(64, BigInt(id)) === BigInt(id);

const userIds = listOf(
  {
    entriesIn: commaItemsOf,
    // In a lake of numbers, 007 and 7 are one user.
    nameOf: (id, { idType }) => (idType !== 'string' && isNumberId(id) ? String(BigInt(id)) : id),
  },
  {
    expects: 'text or a whole number below 2^53, or a list of them',
    accepts: (value) => [value].flat().every((item) => typeof item === 'string' || Number.isSafeInteger(item)),
  },
);

const TABLES = {
  repairText: toggle(true, 'Mend text that was encoded to UTF-8 twice or more.', '--repair-text'),
  events: toggle(false, 'Add a table of all events, not only plays.', '--events'),
  idType: orAuto(
    choice(
      ['int64', 'string'],
      'The type of user and session ids. A first run or drain chooses it.',
      '--id-type <type>',
    ),
  ),
  matches: text('', 'A CSV file that gives titles their song_id.', '--matches <location>'),
  columns: columns('Add TABLE.NAME:TYPE=FIELD.', '--column <declaration>'),
  excludeUsers: userIds('A user to leave out of all tables.', '--exclude-user <id>'),
  formats: orAuto(formatList('parquet', `Any of ${FORMAT_NAMES.join(',')}.`, '--formats <list>')),
  catalog: {
    glue: {
      database: glueName('', 'The AWS Glue database to keep up to date.', '--glue-database <name>'),
      region: text('', "Glue's region, if it is not that of S3."),
      endpoint: url('', "Glue's address, if it is not the AWS SDK's choice."),
    },
    rest: {
      url: {
        ...addressWithoutSecret('', 'An Iceberg REST catalogue to keep up to date.', '--rest-catalog <url>'),
        sensitive: true,
      },
      namespace: namespace('sparkify', 'The namespace of the tables there.', '--rest-namespace <name>'),
      warehouse: text('', 'The warehouse to ask that catalogue for.', '--rest-warehouse <name>'),
      ...allWith(
        { isRemembered: false },
        {
          token: { ...text('', 'A bearer token for the catalogue.'), sensitive: true },
          tokenFile: text('', 'A file with that token.'),
          clientId: text('', 'The OAuth client, in place of a token.'),
          clientSecret: { ...text('', "The OAuth client's secret."), sensitive: true },
          clientSecretFile: text('', 'A file with that secret.'),
          tokenEndpoint: url('', "Where to get OAuth tokens, if not at the catalogue's /v1/oauth/tokens."),
          scope: text('catalog', 'The OAuth scope.'),
          allowPlaintext: toggle(false, 'Send a token or a secret to another machine without TLS.'),
        },
      ),
    },
  },
  parquet: {
    writer: choice(['auto', 'parquetjs-lite', 'hyparquet-writer'], 'The Parquet library.', '--writer <name>'),
    compression: choice(['snappy', 'gzip', 'none'], 'The codec of table files.', '--compression <codec>'),
    songPartitions: choice(
      ['year,artist_id', 'year,artist_name', 'year'],
      'The folders of songs; year suits a large catalogue.',
      '--song-partitions <columns>',
    ),
    partitionColumnsInFiles: toggle(
      false,
      'Also store partition columns in the files, as partition_NAME.',
      '--partition-columns-in-files',
    ),
  },
  plan: { partitionRows: positive(500_000, 'About how many plays a reducer holds at a time.') },
};

// Checks

/** What a run does when a check fails. */
export type Severity = 'refuse' | 'warn' | 'off';

const severities = listOf(
  { entriesIn: commaItemsOf, nameOf: beforeEquals },
  {
    expects: 'NAME=refuse, NAME=warn or NAME=off, or a list of them',
    accepts: (value) => commaItemsOf(value as OneOrMore).every((entry) => /^[^=]+=(refuse|warn|off)$/.test(entry)),
  },
);

/** A check in SQL has the name of its file. */
export const nameOfCheck = (file: string): string => basename(file).replace(/\.sql$/i, '');

/** The lake stores each as `NAME=QUERY`, so that it needs the file only once. */
function readChecks(files: OneOrMore): string[] {
  const paths = [...new Set(itemsOf(files))];
  return paths.map((path) => {
    const name = nameOfCheck(path);
    if (name.includes('=') || paths.filter((other) => nameOfCheck(other) === name).length > 1)
      throw new UsageError(`Rename ${path}: each check needs a name of its own, without an equals sign.`);
    return `${name}=${readTextFile(path, 'read the check')}`;
  });
}

const sqlFiles = listOf({ entriesIn: readChecks, nameOf: (entry) => nameOfCheck(beforeEquals(entry)) });

const CHECKS = {
  strict: toggle(false, 'Refuse a run that fails the check findings or missing_input.', '--strict'),
  maxRejectRatio: ratio(0.01, 'The share of records that may be rejected.', '--max-reject-ratio <ratio>'),
  checks: {
    onFailure: choice(
      ['warn', 'refuse', 'off'],
      'What to do when the plays of a day are unusual.',
      '--checks <policy>',
    ),
    severity: severities('Set one check to refuse, warn or off.', '--severity <name=level>'),
    accept: forOneRun(texts('', 'Publish in spite of this check.', '--accept <name>')),
    files: sqlFiles('A query that must return no rows.', '--check <file.sql>'),
    maxAgeHours: positive('', 'freshness: the age of the newest play.'),
    minPlays: positive(30, 'Days are judged only where this many plays are usual.'),
    volumeFactor: wholeFrom(2)(5, 'volume: times more or fewer plays than usual.'),
    maxUserPlays: positive(1440, "flood: one user's plays in a day."),
    maxNearRepeats: whole(5, 'near_repeats: so many in a day always pass.'),
    maxNearRepeatShare: ratio(0.001, "near_repeats: their share of a day's plays."),
    maxAheadHours: whole(24, 'Events further in the future are rejected.'),
    maxShareChange: ratio(0.25, 'mix: the change in the share of guests or of matched plays.'),
  },
  overwrite: forOneRun(
    toggle(
      false,
      "Delete unknown files in the tables' folders (the checks foreign_files and lost_commits).",
      '--overwrite',
    ),
  ),
  allowShrink: forOneRun(toggle(false, 'Let a table lose over half its rows (the check shrink).', '--allow-shrink')),
  confirmSettings: forOneRun(
    toggle(
      false,
      'Confirm the settings and erased ids after a repair (the check lost_settings).',
      '--confirm-settings',
    ),
  ),
};

// History

const HISTORY = {
  retention: { months: whole('', 'Keep only the events of this month and so many before it.', '--retain-months <n>') },
  undo: { days: whole(7, 'How long a commit can be rolled back.') },
  delta: { retainDays: orAuto(whole(7, 'How long a replaced version stays readable.')) },
  iceberg: { retainDays: orAuto(whole(7, 'How long a replaced snapshot stays readable.')) },
  rejects: { days: positive(30, "How long a run's list of rejects stays.") },
  readmit: forOneRun(texts('', 'Files that rollback or forget took out, to count again.', '--readmit <path>')),
  unset: forOneRun(texts('', 'A setting, or one entry of it, for the lake to forget.', '--unset <key[=entry]>')),
};

export const LAKE_SETTINGS = {
  ...allWith({ topic: 'input', isRemembered: true }, INPUT),
  ...allWith({ topic: 'tables', isRemembered: true }, TABLES),
  ...allWith({ topic: 'checks', isRemembered: true }, CHECKS),
  ...allWith({ topic: 'history', isRemembered: true }, HISTORY),
};
