import {
  absolute,
  beforeEquals,
  commaItemsOf,
  itemsOf,
  type ListRules,
  type OneOrMore,
  pattern,
  plainName,
  remembered,
  rememberedList,
  repeatable,
  text,
  toggle,
  whole,
} from './setting.js';

const SINGLE_BYTE =
  /^((windows-|cp)125[0-8]|cp866|iso-?8859-([1-9]|1[013-5])|iso-8859-16|latin[12]|macintosh|koi8-[ru])$/i;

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

/** The usual names, and those of Logstash, Snowplow and Amplitude. */
const DELIVERY_FIELDS = [
  ...[
    'receivedAt',
    'sentAt',
    'ingestedAt',
    'loadedAt',
    'retryCount',
    '_metadata.retryCount',
    'deliveryAttempt',
    '@timestamp',
  ],
  ...['collector_tstamp', 'dvce_sent_tstamp', 'etl_tstamp', 'load_tstamp'],
  ...['client_upload_time', 'server_received_time', 'server_upload_time', 'processed_time'],
];

const LOCATIONS: Partial<ListRules> = { entriesIn: (value) => itemsOf(value).map(absolute), nameOf: absolute };

const anchored = (exclusion: string): string => (/^\.\.?\//.test(exclusion) ? absolute(exclusion) : exclusion);

export const LOCATION_SETTINGS = {
  input: remembered(text('', 'The location that holds song_data and log_data.', { flag: '--input <location>' })),
  songs: rememberedList(
    repeatable('The songs, when they are not under input: a folder, file or pattern. May be repeated.', {
      flag: '--songs <location>',
    }),
    LOCATIONS,
  ),
  logs: rememberedList(
    repeatable('The logs, when they are not under input: a folder, file or pattern. May be repeated.', {
      flag: '--logs <location>',
    }),
    LOCATIONS,
  ),
  exclude: rememberedList(
    repeatable('A pattern for input files or folders to leave out. May be repeated.', { flag: '--exclude <pattern>' }),
    { entriesIn: (value) => itemsOf(value).map(anchored), nameOf: anchored },
  ),
};

export const READ_SETTINGS = {
  legacyEncoding: remembered(
    pattern(
      SINGLE_BYTE,
      'a single-byte encoding, such as windows-1252',
      text('', 'The encoding of every input file without a byte-order mark, if not UTF-8.', {
        flag: '--legacy-encoding <name>',
      }),
    ),
  ),
  inputTimeZone: remembered({
    ...text('UTC', 'The zone of input times that name none.', { flag: '--input-time-zone <zone>' }),
    expects: 'UTC or the full name of a time zone, such as America/Los_Angeles',
    // The default is not looked up, as the first look-up slows the start.
    accepts: (zone) => zone === 'UTC' || (typeof zone === 'string' && timeZoneNamed(zone) !== undefined),
  }),
  allowUnreadable: toggle(false, 'Accept the check unreadable: publish without the files that are damaged.', {
    flag: '--allow-unreadable',
  }),
  fields: rememberedList(
    repeatable('Another name for an input field, such as userId=user.id; or none, as in sessionId=. May be repeated.', {
      flag: '--field <ours=theirs>',
    }),
    { entriesIn: commaItemsOf, nameOf: (entry) => plainName(beforeEquals(entry)) },
  ),
  omitFields: rememberedList(
    repeatable('The path of an input field that is never stored. May be repeated.', {
      flag: '--omit-field <field>',
    }),
    { entriesIn: commaItemsOf, nameOf: plainName },
  ),
  recordsAt: remembered(
    text('', 'The path of a list of records inside a larger object.', {
      flag: '--records-at <path>',
    }),
  ),
  playPages: rememberedList({
    ...repeatable('A page whose events are plays. May be repeated.', { flag: '--play-page <value>' }),
    default: DEFAULT_PLAY_PAGE,
  }),
  deliveryFields: rememberedList(
    {
      ...repeatable('One more field that describes a delivery, in which duplicates may differ. May be repeated.', {
        flag: '--delivery-field <field>',
      }),
      default: DELIVERY_FIELDS.join(', '),
    },
    { entriesIn: commaItemsOf, nameOf: plainName, firstEntries: DELIVERY_FIELDS },
  ),
  maxExpansionRatio: remembered(whole(200, 1, 'Past 64 MiB, an archive may expand to this many times its size.')),
};
