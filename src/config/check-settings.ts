import { basename } from 'node:path';
import { UsageError } from '../errors.js';
import {
  allRemembered,
  beforeEquals,
  choice,
  commaItemsOf,
  itemsOf,
  type OneOrMore,
  optional,
  ratio,
  remembered,
  rememberedList,
  repeatable,
  whole,
} from './setting.js';
import { readTextFile } from '../encoding.js';

const isUserId = (item: unknown): boolean => {
  const digits = typeof item === 'string' || Number.isSafeInteger(item) ? String(item) : '';
  return /^-?\d+$/.test(digits) && BigInt.asIntN(64, BigInt(digits)) === BigInt(digits);
};

/** `007` and `7` are one user. */
const plainId = (id: string): string => (isUserId(id) ? String(BigInt(id)) : id);

export const EXCLUDE_USERS = rememberedList(
  {
    ...repeatable('A user, such as a test account, to leave out of all tables. May be repeated.', {
      flag: '--exclude-user <id>',
    }),
    expects: 'a 64-bit whole number in digits, or a list of them',
    accepts: (value) =>
      [value].flat().every((item) => (typeof item === 'string' ? commaItemsOf(item) : [item]).every(isUserId)),
  },
  { entriesIn: (value) => commaItemsOf(value).map(plainId), nameOf: plainId },
);

/** What a run does when a check fails. */
export type Severity = 'refuse' | 'warn' | 'off';

const SEVERITIES = rememberedList(
  {
    ...repeatable('What a run does when one check fails: NAME=refuse, NAME=warn or NAME=off. May be repeated.', {
      flag: '--severity <name=level>',
    }),
    expects: 'NAME=refuse, NAME=warn or NAME=off, or a list of them',
    accepts: (value) => commaItemsOf(value as OneOrMore).every((entry) => /^[^=]+=(refuse|warn|off)$/.test(entry)),
  },
  { entriesIn: commaItemsOf, nameOf: beforeEquals },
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

export const CHECK_SETTINGS = {
  onFailure: remembered(
    choice(
      ['warn', 'refuse', 'off'],
      'What a run does when a day is unusual. off also stops near_repeats and future.',
      { flag: '--checks <policy>' },
    ),
  ),
  severity: SEVERITIES,
  accept: repeatable('A check in spite of which this command publishes. May be repeated.', { flag: '--accept <name>' }),
  files: rememberedList(
    repeatable('A file with a query that must return no rows, or the run is refused. May be repeated.', {
      flag: '--check <file.sql>',
    }),
    { entriesIn: readChecks, nameOf: (entry) => nameOfCheck(beforeEquals(entry)) },
  ),
  ...allRemembered({
    maxAgeHours: optional(whole(0, 1, 'freshness fails when the newest play is older than this. It is off until set.')),
    minPlays: whole(30, 1, 'A day is not judged where the usual day has fewer plays than this.'),
    volumeFactor: whole(5, 2, 'volume fails at this many times more or fewer plays than usual.'),
    maxUserPlays: whole(1440, 1, 'flood fails when one user has more plays than this in a day.'),
    maxNearRepeats: whole(
      5,
      0,
      'near_repeats fails above this many in a day, if they are also above maxNearRepeatShare.',
    ),
    maxNearRepeatShare: ratio(0.001, "The share of a day's plays that may be near repeats."),
    maxAheadHours: whole(24, 0, 'An event that lies further ahead of the clock than this is rejected.'),
    maxShareChange: ratio(0.25, 'mix fails when the share of guests or of matched plays moves by more than this.'),
  }),
};
