import {
  choice,
  commaItemsOf,
  optional,
  ratio,
  remembered,
  repeatable,
  whole,
  type OneOrMore,
  type Setting,
} from './setting.js';

const isUserId = (item: unknown): boolean => {
  const digits = typeof item === 'string' || Number.isSafeInteger(item) ? String(item) : '';
  return /^-?\d+$/.test(digits) && BigInt.asIntN(64, BigInt(digits)) === BigInt(digits);
};

export const EXCLUDE_USERS: Setting<OneOrMore> = remembered({
  ...repeatable('A user, such as a test account, to leave out of all tables. May be repeated.', {
    flag: '--exclude-user <id>',
  }),
  expects: 'a 64-bit whole number in digits, or a list of them',
  accepts: (value) =>
    [value].flat().every((item) => (typeof item === 'string' ? commaItemsOf(item) : [item]).every(isUserId)),
});

export const CHECK_SETTINGS = {
  onFailure: remembered(
    choice(['warn', 'refuse', 'off'], 'What a run does when a built-in check fails.', { flag: '--checks <policy>' }),
  ),
  accept: repeatable('A check in spite of which this run publishes. May be repeated.', { flag: '--accept <name>' }),
  files: repeatable('A file with a query that must return no rows, or the run is refused. May be repeated.', {
    flag: '--check <file.sql>',
  }),
  maxAgeHours: optional(whole(0, 1, 'freshness fails when the newest play is older than this. It is off until set.')),
  baselineDays: whole(14, 1, 'A day is compared with the median of this many days nearest to it.'),
  minBaselineDays: whole(4, 1, 'A day that has fewer days to compare with is not judged.'),
  minPlays: whole(30, 1, 'A day is not judged where the usual day has fewer plays than this.'),
  volumeFactor: whole(5, 2, 'volume fails at this many times more or fewer plays than usual.'),
  maxUserPlays: whole(1440, 1, 'flood fails when one user has more plays than this in a day.'),
  maxNearRepeats: whole(
    5,
    0,
    'near_repeats fails above this many in a day, if they are also above maxNearRepeatShare.',
  ),
  maxNearRepeatShare: ratio(0.001, "The share of a day's plays that may be near repeats."),
  maxAheadHours: whole(24, 0, 'future fails when a play lies further ahead of the clock than this.'),
  maxShareChange: ratio(0.25, 'mix fails when the share of guests or of matched plays moves by more than this.'),
};
