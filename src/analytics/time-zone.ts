// Time zones by their IANA names, such as America/Los_Angeles.
//
// The tables' times are UTC in a type without a zone, in which DuckDB is several times faster. As AT TIME ZONE would
// take them for local times, a query that converts a time sees them with the zone UTC instead.
import { UsageError } from '../errors.js';

const UTC = String.raw`\s*'(?:Etc/)?(?:UTC|GMT|UCT|Z|Zulu|Universal)'`;
const AT_ZONE = String.raw`\bAT\s+TIME\s+ZONE`;
const ZONE_CALL = String.raw`\btimezone"?\s*\(`;
const CONVERSION = new RegExp(`${AT_ZONE}|${ZONE_CALL}`, 'i');
/** The way to convert a time that has no zone: first say that it is UTC. */
const VIA_UTC = new RegExp(`${AT_ZONE}${UTC}[\\s)]*${AT_ZONE}|${ZONE_CALL}[^,()]+,\\s*${ZONE_CALL}${UTC}`, 'gi');
const AT_UTC = new RegExp(`${AT_ZONE}${UTC}`, 'gi');
const UTC_CALL = new RegExp(`${ZONE_CALL}${UTC}`, 'gi');

const TIME_OF_A_TABLE = String.raw`\b(start_time|end_time|event_time|registered_at|valid_from|valid_to)"?`;
/** A cast takes the zone off again. */
const AFTER_CAST = new RegExp(String.raw`${TIME_OF_A_TABLE}\s*(::|AS)\s*TIMESTAMP[\s)]*${AT_ZONE}(?!${UTC})`, 'i');

export function refuseConversionAfterCast(sql: string): void {
  if (!AFTER_CAST.test(sql)) return;
  throw new UsageError(
    'After a cast to TIMESTAMP, AT TIME ZONE takes a time in UTC for a local one, and shifts it the wrong way. Leave the cast out.',
  );
}

/** Whether a query is right only on times that carry a zone. */
export const needsZonedTimes = (sql: string): boolean => CONVERSION.test(sql.replace(VIA_UTC, ''));

/**
 * `AT TIME ZONE 'UTC'` takes the zone off a time that has one, and a second conversion would then go the wrong way. In a
 * database in UTC a cast gives the same time, and leaves it a zone whether or not it had one.
 */
export const keepingZones = (sql: string): string =>
  sql.replace(AT_UTC, '::TIMESTAMPTZ').replace(UTC_CALL, 'coalesce(NULL::TIMESTAMPTZ');

export function refuseConversionViaUtc(sql: string): void {
  if (sql.search(VIA_UTC) < 0) return;
  throw new UsageError(
    "With --time-zone the tables' times carry a zone, so converting them by way of 'UTC' would shift them the wrong way. Leave that step out.",
  );
}

export interface UtcOffset {
  seconds: number;
  /** As SQL engines write it after a time: -08, or +05:30. */
  text: string;
}

/** DuckDB's times reach further than JavaScript's. */
const MAX_DATE_MS = 8.64e15;

/** Gives a zone's offset from UTC at any time. */
export function offsetsIn(timeZone: string): (ms: number) => UtcOffset {
  const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  return (ms) => {
    const [, sign = '+', offset = '00:00'] =
      /GMT([-+])([\d:]+)/.exec(format.format(Math.min(Math.max(ms, -MAX_DATE_MS), MAX_DATE_MS))) ?? [];
    const [hours = 0, minutes = 0, seconds = 0] = offset.split(':').map(Number);
    const length = hours * 3600 + minutes * 60 + seconds;
    return { seconds: sign === '-' ? -length : length, text: `${sign}${offset.replace(/:00$/, '')}` };
  };
}
