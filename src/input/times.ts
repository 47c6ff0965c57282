// Times as text. Date.parse would take a time without an offset as local, and 30 February as 2 March.

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
/** Hours from UTC. Names that stand for several large regions, such as CST, IST and BST, are left out. */
const ZONE_HOURS = new Map(
  Object.entries({
    ...{ Z: 0, UT: 0, UTC: 0, GMT: 0 },
    ...{ WET: 0, WEST: 1, CET: 1, CEST: 2, EET: 2, EEST: 3, MSK: 3 },
    ...{ HKT: 8, SGT: 8, JST: 9, KST: 9, AWST: 8, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
    ...{ EST: -5, EDT: -4, CDT: -5, MST: -7, MDT: -6, PST: -8, PDT: -7, AKST: -9, AKDT: -8, HST: -10 },
  }),
);

const { raw } = String;
const YEAR = raw`(?<year>\d{4})`;
const DAY = raw`(?<day>\d\d?)`;
const MONTH_NAME = raw`(?<month>${MONTHS.join('|')})(?:uary|ruary|ch|il|e|y|ust|tember|ober|ember)?`;
const WEEKDAY = raw`(?:(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?,? )?`;
const FRACTION = raw`(?:[.,](?<fraction>\d+))?`;
const CLOCK = raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)${FRACTION})?(?:\s?(?<half>[AP]M))?`;
const OFFSET = raw`(?<sign>[-+])(?<offsetHours>[01]?\d|2[0-3])(?::?(?<offsetMinutes>[0-5]\d)(?::00)?)?`;
/** After an offset, a zone's name adds nothing: Java's `[Europe/Paris]`, JavaScript's `(CET)`, Go's `CET m=+0.1`. */
const REMARK = raw`(?:(?:\[[^\]]+\])+| \([^)]+\)| (?:[A-Z]{2,5}|[-+]\d{2,4})(?: m=[-+][\d.]+)?)?`;
const ZONE = raw`(?: ?(?:(?:GMT|UTC|[A-Z]{3,5} )?${OFFSET}${REMARK}|(?<zone>[A-Z]{1,4})(?:\[[^\]]+\])*))?`;

const FORMS = [
  // 2024-03-01T10:00:07Z, as ISO 8601, SQL, Python, Go and Ruby have it; or with slashes.
  raw`${YEAR}[-/](?<month>\d\d)[-/](?<day>\d\d)(?:[T ]${CLOCK}${ZONE})?`,
  // 20240301T100007Z, ISO 8601's basic form.
  raw`${YEAR}(?<month>\d\d)(?<day>\d\d)T(?<hour>\d\d)(?<minute>\d\d)(?:(?<second>\d\d)${FRACTION})?${ZONE}`,
  // Fri, 01 Mar 2024 10:00:07 GMT, as in mail and HTTP; or 01/Mar/2024:10:00:07 +0000, as in a web server's log.
  raw`${WEEKDAY}${DAY}[-/ ]${MONTH_NAME}[-/ ]${YEAR}(?:,? |:)${CLOCK}${ZONE}`,
  // Fri Mar 01 2024 11:00:07 GMT+0100 (CET), from JavaScript; or Mar 1, 2024, 10:00:07 AM, from Gson.
  raw`${WEEKDAY}${MONTH_NAME} ${DAY},? ${YEAR},? ${CLOCK}${ZONE}`,
  // Fri Mar 01 10:00:07 UTC 2024, from Java's Date, C's asctime and date(1).
  raw`${WEEKDAY}${MONTH_NAME}  ?${DAY} ${CLOCK}${ZONE} ${YEAR}`,
].map((form) => new RegExp(`^${form}$`, 'i'));

/** The digits are UTC, whatever offset follows. */
const DOT_NET_DATE = /^\/Date\((-?\d+)(?:[-+]\d{4})?\)\/$/;

type Parts = Record<string, string | undefined>;

/** Epoch milliseconds. It is undefined for a form that is not known, and NaN for a day or an hour that does not exist. */
export function parseTime(text: string): number | undefined {
  for (const form of FORMS) {
    const parts = form.exec(text)?.groups;
    if (!parts) continue;
    const offset = offsetMinutesOf(parts);
    return offset === undefined ? undefined : clockTimeOf(parts) - offset * 60_000;
  }
  const epoch = DOT_NET_DATE.exec(text)?.[1];
  return epoch === undefined ? undefined : Number(epoch);
}

/** The date and the time of day, as if they were UTC. */
function clockTimeOf({ year, month = '', day, hour, minute, second, fraction = '', half }: Parts): number {
  const monthNumber = MONTHS.indexOf(month.toLowerCase()) + 1 || month;
  const date = `${year}-${twoDigits(monthNumber)}-${twoDigits(day)}`;
  const time = [hourOfDay(Number(hour ?? 0), half), minute, second].map(twoDigits).join(':');
  const iso = `${date}T${time}.${fraction.padEnd(3, '0').slice(0, 3)}Z`;
  const ms = Date.parse(iso);
  return Number.isNaN(ms) || new Date(ms).toISOString() !== iso ? NaN : ms;
}

function hourOfDay(hour: number, half: string | undefined): number {
  if (half === undefined) return hour;
  if (hour < 1 || hour > 12) return NaN;
  return (hour % 12) + (half.toUpperCase() === 'PM' ? 12 : 0);
}

/** A time without a zone is UTC. It is undefined for a zone that is not known. */
function offsetMinutesOf({ zone = 'UTC', sign, offsetHours, offsetMinutes = '0' }: Parts): number | undefined {
  if (sign) return (sign === '-' ? -1 : 1) * (Number(offsetHours) * 60 + Number(offsetMinutes));
  const hours = ZONE_HOURS.get(zone.toUpperCase());
  return hours === undefined ? undefined : hours * 60;
}

const twoDigits = (number: string | number | undefined): string => String(number ?? 0).padStart(2, '0');
