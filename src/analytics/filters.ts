// The filters of `ask`, as SQL over `songplays` or `events`. Each value is a parameter, such as $place.
import { timeZoneNamed } from '../config/lake-settings.js';
import { UsageError } from '../errors.js';
import { toTimestamp } from '../input/fields/values.js';
import { isTagName } from '../ledger/commits/tags.js';
import type { Moment } from '../publish/snapshot.js';
import { sqlText } from '../publish/sql.js';
import { DAY_MS, isoDateOf, monthOf, yearOf } from '../tables/calendar.js';

export interface Filters {
  place?: string;
  /** Of the type that the lake's ids have. */
  user?: bigint | string;
  artist?: string;
  year?: number;
  /** Dates, both included. */
  from?: string;
  to?: string;
  /** The zone of days, and of the three filters above. Without it, UTC. */
  timeZone?: string;
  limit: number;
  /** It is known that each play has the title and artist name of its song, so the table songs need not be read. */
  hasSongNames?: boolean;
}

/** The first and the last day, both included. One that is missing sets no bound. */
export interface Period {
  from?: string;
  to?: string;
}

/** A later year cannot be written as a date, and no event has one. */
const LAST_YEAR = 9999;
const NO_DAY: Period = { from: '2000-01-02', to: '2000-01-01' };

const CONDITIONS = {
  place: 'position(lower($place) IN lower(location)) > 0',
  user: 'user_id = $user',
  artist: 'lower(artist_name) = lower($artist)',
};

/** The conditions that do not bound the time. */
export const matching = (filters: Filters): string[] =>
  Object.entries(CONDITIONS).flatMap(([filter, sql]) => (filters[filter as keyof Filters] === undefined ? [] : sql));

export function periodOf({ year, from, to }: Filters): Period {
  if (year === undefined) return { from, to };
  if (year > LAST_YEAR) return NO_DAY;
  const ofYear = { from: `${year}-01-01`, to: `${year}-12-31` };
  return { from: from && from > ofYear.from ? from : ofYear.from, to: to && to < ofYear.to ? to : ofYear.to };
}

export const daysAfter = (day: string, days: number): string => isoDateOf(Date.parse(day) + days * DAY_MS);

/** The period that ends on the day before another. It has as many calendar months if that has whole ones, or else as many days. */
export function periodBefore({ from, to }: Required<Period>): Required<Period> {
  const next = daysAfter(to, 1);
  const countMonths = (day: string): number => yearOf(Date.parse(day)) * 12 + monthOf(Date.parse(day)) - 1;
  const isWholeMonths = from.endsWith('-01') && next.endsWith('-01');
  const startMs = isWholeMonths
    ? Date.UTC(1970, 2 * countMonths(from) - countMonths(next) - 1970 * 12)
    : 2 * Date.parse(from) - Date.parse(next);
  return { from: isoDateOf(Math.max(startMs, -DAY_MS)), to: daysAfter(from, -1) };
}

/** The date of a time, in the filters' zone. It is right whether or not the time's own type has a zone. */
export function dayOf(time: string, { timeZone }: Filters): string {
  const local = timeZone ? `CAST(${time} AS TIMESTAMP WITH TIME ZONE) AT TIME ZONE ${sqlText(timeZone)}` : time;
  return `CAST(${local} AS DATE)`;
}

export const daysWithin = (day: string, { from, to }: Period): string[] => [
  ...(from ? [`${day} >= DATE '${from}'`] : []),
  ...(to ? [`${day} <= DATE '${to}'`] : []),
];

/**
 * Bounds a table's time, and also its `year` and `month`, by which files are left out. Those two are in UTC, so with a
 * zone they reach one day further.
 */
export function during(time: string, filters: Filters, period = periodOf(filters)): string[] {
  const margin = filters.timeZone ? 1 : 0;
  const monthsUpTo = (sign: '<' | '>', day: string | undefined, shift: number): string[] => {
    if (!day) return [];
    const bound = new Date(Date.parse(day) + shift * DAY_MS);
    const year = bound.getUTCFullYear();
    return [`(year ${sign} ${year} OR (year = ${year} AND month ${sign}= ${bound.getUTCMonth() + 1}))`];
  };
  return [
    ...daysWithin(dayOf(time, filters), period),
    ...monthsUpTo('>', period.from, -margin),
    ...monthsUpTo('<', period.to, margin),
  ];
}

export const where = (conditions: readonly string[]): string =>
  conditions.length > 0 ? `\nWHERE ${conditions.join('\n  AND ')}` : '';

export function parseMoment(text: string): Moment {
  if (/^[1-9]\d{0,14}$/.test(text)) return { commit: Number(text) };
  const ms = /^\d{4}-\d\d-\d\d/.test(text) ? toTimestamp(text) : undefined;
  if (typeof ms === 'number') return { ms: text.length === 'YYYY-MM-DD'.length ? ms + DAY_MS - 1 : ms };
  if (isTagName(text)) return { tag: text };
  throw new UsageError("--at must be a tag, a commit's number, a date such as 2026-03-01, or 2026-03-01T06:00:00Z.");
}

export function parseZone(text: string): string {
  const zone = timeZoneNamed(text);
  if (zone !== undefined) return zone;
  throw new UsageError('--time-zone must be UTC or the full name of a time zone, such as America/Los_Angeles.');
}
