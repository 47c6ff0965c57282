// Times, from epoch numbers and from text. Neither the machine's zone nor its locale or clock plays a part, and a value
// that could mean two times is never guessed at.
//
// Luxon reads the date and the time of day, but for the usual form of ISO 8601, which takes it 7 µs and Date.parse 0.2.
// Zones are read here, as Luxon takes BST for Bangladesh, has no PDT, and accepts the offsets +2500 and +0199.
import { createRequire } from 'node:module';
import type * as Luxon from 'luxon';
import { DAY_MS, HOUR_MS } from '../../tables/calendar.js';

/** Epoch milliseconds, or else what the value should have been, to follow "is not". */
export type TimeOrCause = number | string;

const UNKNOWN_FORM = 'a time in a known form and zone, such as ISO 8601';
const IMPOSSIBLE = 'a time that exists in the calendar';
const OUT_OF_RANGE = 'a time from 1678 to 2261';
const NO_DAY = 'a whole date, as it seems to be only a year or a month';
const UNKNOWN_ORDER = 'a date that tells its day from its month, as one that begins with the year does';
const UNKNOWN_UNIT = 'a date, nor an epoch time whose size tells its unit';
const DATE_OR_EPOCH = 'one time, as it is both a date with minutes and epoch milliseconds of 1976';
const SHARED_ZONE_NAME = 'in one zone, as several have that abbreviation and --input-time-zone names none of them';

/** The years that fit 64 bits as nanoseconds, which songplay_id and many readers need. */
const FIRST_MS = Date.UTC(1678, 0, 1);
const END_MS = Date.UTC(2262, 0, 1);
/** It often stands for "never", and its epoch seconds would pass for milliseconds of 1978. */
const LAST_DAY_OF_9999 = Date.UTC(9999, 11, 31) / DAY_MS;
const QUARTER_HOUR_MS = HOUR_MS / 4;

/** The zone that an abbreviation stands for, or its hours from UTC. */
const ABBREVIATIONS: Record<string, number | string | undefined> = {
  ...{ Z: 0, UT: 0, UTC: 0, GMT: 0 },
  ...{ WET: 0, WEST: 1, CET: 1, CEST: 2, EET: 2, EEST: 3, MSK: 'Europe/Moscow', SAST: 2, WAT: 1, CAT: 2, EAT: 3 },
  ...{ HKT: 8, SGT: 8, JST: 9, KST: 9, AWST: 8, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
  ...{ EST: -5, EDT: -4, CDT: -5, MST: -7, MDT: -6, PST: -8, PDT: -7, AKST: -9, AKDT: -8, HST: -10 },
};
/** The hours of abbreviations that several regions use. The input's zone picks one, if it has it at that time. */
const SHARED_ABBREVIATIONS: Record<string, number[] | undefined> = {
  CST: [-6, -5, 8],
  IST: [1, 2, 5.5],
  BST: [1, 6],
  AST: [-4, 3],
  PST: [-8, 8],
};

/** Luxon's formats. A date's words have single spaces between them by then, and a fraction has a dot. */
const DAYS_BY_NAME = ['d MMM yyyy', 'MMM d yyyy', 'd MMMM yyyy', 'MMMM d yyyy'];
const DATE_FORMATS = [
  ...['yyyy M d', 'yyyyMMdd', 'EEE yyyy M d'],
  ...DAYS_BY_NAME.flatMap((format) => [format, `EEE ${format}`, `EEEE ${format}`]),
];
const CLOCK_FORMATS = [
  ...['H:mm:ss', 'H:mm:ss.u', 'H:mm', 'h:mm:ssa', 'h:mm:ss.ua', 'h:mma'],
  ...['HHmmss', 'HHmmss.u', 'HHmmssSSS', 'HHmm', 'HH'],
];
const IN_ENGLISH = { locale: 'en-US', zone: 'utc' };

const USUAL_ISO = /^(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[-+]\d\d:\d\d)?$/;
/** Luxon has no token for an epoch time. Its digits are UTC, whatever offset follows. */
const DOT_NET_DATE = /^\/Date\((-?\d+)(?:[-+]\d{4})?\)\/$/;
const DATE_WITH_MINUTES = /^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d$/;
const DATE_WITH_SECONDS = /^[12]\d{13}(\d{3}|\.\d+)?$/;
/** The zone follows the time of day, which has colons or follows a T or eight digits. C and Java put the year last. */
const DATE_CLOCK_ZONE = new RegExp(
  String.raw`^(?<date>.+?)(?:[T: ](?=\d\d?:\d\d)|T|(?<=^\d{8})[ _]?)` +
    String.raw`(?<clock>\d[\d:]*(?:[.,]\d+)?(?: ?[AP]M)?) ?(?<zone>.*?)(?<year>(?<=[a-z]{3}.*) ?\b(?<![-+])\d{4})?$`,
  'i',
);
/** Luxon takes 13:00 PM for 13:00, and 0:00 PM for noon. */
const NO_HOUR_OF_TWELVE = /^(00?|1[3-9]|2\d):.*M$/i;
/** Only a zone's abbreviation may come before it. Another word, such as "p.m.", may change the hour. */
const OFFSET = /^(?:GMT|UTC|[A-Z]{3,5} )?([-+])([01]?\d|2[0-3])(?::?([0-5]\d)(?::([0-5]\d))?)?$/i;
/** After an offset, a zone's name adds nothing: Java's `[Europe/Paris]`, JavaScript's `(CET)`, Go's `CET m=+0.1`. */
const REMARK = /(?<=\w)(\[[^\]]+\])+$|(?<=\d) (\([^)]+\)|([A-Z]{2,5}|[-+]\d{2,4})( m=[-+][\d.]+)?)$/i;
const MAX_TEXT_CHARS = 200;

/** Most input has only epoch numbers or ISO 8601, and then no thread spends the time to load it. */
let loaded: typeof Luxon | undefined;
const luxon = (): typeof Luxon => (loaded ??= createRequire(import.meta.url)('luxon') as typeof Luxon);

/** Whether a number is epoch milliseconds, and cannot be taken for anything else. */
export const isPlainMilliseconds = (epoch: number): boolean =>
  epoch >= 3e11 && epoch < END_MS && Number.isInteger(epoch);

/** Whether parsing may have rounded digits away that count. Such a time must be handed in as it was written. */
export const hasRoundedTime = (number: number): boolean =>
  number > Number.MAX_SAFE_INTEGER || (number >= 1e13 && number < 1e14);

/**
 * A date in digits, such as 20240301, or else epoch seconds, milliseconds, microseconds or nanoseconds, by their size.
 *
 * @param digits The number as it was written.
 */
export function timeOfNumber(number: number, digits: string, timeZone: string): TimeOrCause {
  const size = Math.abs(number);
  if (DATE_WITH_MINUTES.test(digits))
    return number % QUARTER_HOUR_MS === 0 ? DATE_OR_EPOCH : timeOfText(digits, timeZone);
  if (DATE_WITH_SECONDS.test(digits) || /^[12]\d{7}(\.0)?$/.test(digits))
    return timeOfText(digits.replace(/\.0$/, ''), timeZone);
  if (/^(19|20)\d\d(0[1-9]|1[0-2])?$/.test(digits)) return NO_DAY;
  // Such a number may count days, as in Excel. One below 1,000 stands for a time that was never set.
  if (size < 1e8 && (number < 0 || number >= 1000)) return UNKNOWN_UNIT;
  if (Math.floor(number / 86_400) === LAST_DAY_OF_9999) return OUT_OF_RANGE;
  let ms: number;
  if (size < 1e11) ms = Math.round(number * 1e6) / 1000;
  else if (size < 1e14) ms = number;
  else if (size < 1e17) ms = number / 1000;
  else ms = /^\d+$/.test(digits) ? Number(digits.slice(0, -6)) : number / 1e6;
  return isInRange(ms) ? Math.floor(ms) + 0 : `${OUT_OF_RANGE} in the unit that its size suggests`;
}

/** @param timeZone That of a time which names none. */
export function timeOfText(text: string, timeZone: string): TimeOrCause {
  const ms = parseUsualIso(text, timeZone) ?? parseAnyForm(text, timeZone);
  return typeof ms === 'string' || isInRange(ms) ? ms : OUT_OF_RANGE;
}

const isInRange = (ms: number): boolean => ms >= FIRST_MS && ms < END_MS;

function parseUsualIso(text: string, timeZone: string): TimeOrCause | undefined {
  const [, dateAndClock, fraction = '', zone = ''] = USUAL_ISO.exec(text) ?? [];
  if (dateAndClock === undefined) return undefined;
  const wallMs = Date.parse(`${dateAndClock.replace(' ', 'T')}.${fraction.padEnd(3, '0').slice(0, 3)}Z`);
  // Date.parse takes 30 February for 2 March.
  return new Date(wallMs).getUTCDate() === Number(text.slice(8, 10)) ? toUtc(wallMs, zone, timeZone) : undefined;
}

function parseAnyForm(text: string, timeZone: string): TimeOrCause {
  if (text.length > MAX_TEXT_CHARS) return UNKNOWN_FORM;
  const epoch = DOT_NET_DATE.exec(text)?.[1];
  if (epoch !== undefined) return Number(epoch);
  const plain = text.replace(/\s+/g, ' ');
  const { date = plain, clock = '00:00', zone = '', year = '' } = DATE_CLOCK_ZONE.exec(plain)?.groups ?? {};
  const dayMs = parseDate(`${date} ${year}`.replace(/[-/., ]+/g, ' ').trim());
  if (typeof dayMs === 'string') return dayMs;
  if (NO_HOUR_OF_TWELVE.test(clock)) return IMPOSSIBLE;
  const clockMs = parseWith(CLOCK_FORMATS, clock.replace(' ', '').replace(',', '.'), 'yyyy ');
  return typeof clockMs === 'string' ? clockMs : toUtc(dayMs + clockMs, zone.replace(REMARK, ''), timeZone);
}

function parseDate(words: string): TimeOrCause {
  const dayMs = parseWith(DATE_FORMATS, words);
  if (dayMs !== UNKNOWN_FORM) return dayMs;
  if (parseWith(['yyyy M'], words) !== UNKNOWN_FORM) return NO_DAY;
  return parseWith(['d M y'], words) === UNKNOWN_FORM ? UNKNOWN_FORM : UNKNOWN_ORDER;
}

const parsers = new Map<string, Luxon.TokenParser>();

/** @param yearFormat For a time of day, which Luxon would put on today's date. It gets the first day of 1970. */
function parseWith(formats: readonly string[], text: string, yearFormat = ''): TimeOrCause {
  const { DateTime } = luxon();
  for (const format of formats) {
    if (!parsers.has(format)) parsers.set(format, DateTime.buildFormatParser(yearFormat + format, IN_ENGLISH));
    const time = DateTime.fromFormatParser(yearFormat ? `1970 ${text}` : text, parsers.get(format)!, IN_ENGLISH);
    if (time.isValid) return time.toMillis();
    if (time.invalidReason !== 'unparsable') return IMPOSSIBLE;
  }
  return UNKNOWN_FORM;
}

/** @param wallMs What a clock in the zone showed, as if that were UTC. */
function toUtc(wallMs: number, zone: string, timeZone: string): TimeOrCause {
  if (zone === '') return fromLocal(wallMs, timeZone);
  if (zone === 'Z') return wallMs;
  const offset = OFFSET.exec(zone);
  if (!offset) return fromNamedZone(wallMs, zone.replace(/^\[(.*)\]$/, '$1'), timeZone);
  const [, sign, hours, minutes = 0, seconds = 0] = offset;
  const offsetMs = (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * 1000;
  return sign === '-' ? wallMs + offsetMs : wallMs - offsetMs;
}

function fromNamedZone(wallMs: number, name: string, timeZone: string): TimeOrCause {
  const shared = SHARED_ABBREVIATIONS[name.toUpperCase()];
  const isOfInput = (hours: number): boolean => offsetMsAt(wallMs - hours * HOUR_MS, timeZone) === hours * HOUR_MS;
  const meaning = shared?.find(isOfInput) ?? ABBREVIATIONS[name.toUpperCase()] ?? name;
  if (typeof meaning === 'number') return wallMs - meaning * HOUR_MS;
  if (meaning.includes('/') && luxon().IANAZone.create(meaning).isValid) return fromLocal(wallMs, meaning);
  return shared ? SHARED_ZONE_NAME : UNKNOWN_FORM;
}

/**
 * A time that a change of the clocks repeats or skips has the offset from before the change, as in RFC 5545.
 * Luxon's own choice between the two depends on the season in which it runs.
 */
function fromLocal(wallMs: number, timeZone: string): number {
  const before = offsetMsAt(wallMs - DAY_MS, timeZone);
  if (offsetMsAt(wallMs - before, timeZone) === before) return wallMs - before;
  const after = offsetMsAt(wallMs + DAY_MS, timeZone);
  return wallMs - (offsetMsAt(wallMs - after, timeZone) === after ? after : before);
}

const MAX_KNOWN_DAYS = 50_000;
/** By zone and day: its offset, or null if that changes. Luxon takes 5 µs to look one up. */
const offsetsOfDays = new Map<string, number | null>();

function offsetMsAt(ms: number, timeZone: string): number {
  if (timeZone === 'UTC') return 0;
  const lookUp = (atMs: number): number => Math.round(luxon().IANAZone.create(timeZone).offset(atMs) * 60_000);
  const dayMs = Math.floor(ms / DAY_MS) * DAY_MS;
  const key = `${timeZone} ${dayMs / DAY_MS}`;
  if (!offsetsOfDays.has(key)) {
    if (offsetsOfDays.size === MAX_KNOWN_DAYS) offsetsOfDays.clear();
    const first = lookUp(dayMs);
    offsetsOfDays.set(key, first === lookUp(dayMs + DAY_MS) ? first : null);
  }
  return offsetsOfDays.get(key) ?? lookUp(ms);
}
