import { crc32 } from 'node:zlib';
import type { Batch } from '../columns/batch.js';
import { lowerBound } from '../columns/order.js';
import type { DayCounts } from '../commits/commit.js';
import { STRAY_PLAYS } from '../lake/days.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import { TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';

/** Counts what the checks need to know of each day. @param plays In the order of time, and joined to their songs. */
export function countDays(plays: Batch): Record<string, DayCounts> {
  const times = plays.numbers(TIME_COLUMN);
  const days: Record<string, DayCounts> = {};
  for (let start = 0; start < times.length;) {
    const end = lowerBound(times, (Math.floor(times[start]! / DAY_MS) + 1) * DAY_MS);
    days[isoDateOf(times[start]!)] = countDay(plays, start, end);
    start = end;
  }
  return days;
}

/** Rounding, or a 32-bit float, changes a duration by less than this share. */
const SAME_DURATION = 0.005;

function countDay(plays: Batch, start: number, end: number): DayCounts {
  const times = plays.numbers(TIME_COLUMN);
  const users = plays.vector(USER_ID_COLUMN);
  const songs = plays.text('song_id').codes;
  const counts = { plays: end - start, matched: 0, guests: 0, nearRepeats: 0, lastMs: times[end - 1]! };
  /** `first` is the first row of the user's last millisecond so far. */
  const byUser = new Map<Value, { plays: number; first: number }>();
  for (let row = start; row < end; row++) {
    if (songs[row] !== 0) counts.matched++;
    const id = users.get(row);
    if (id === null) {
      counts.guests++;
      continue;
    }
    let user = byUser.get(id);
    if (!user) byUser.set(id, (user = { plays: 0, first: row }));
    if (times[user.first] !== times[row]) user.first = row;
    else if (repeatsAny(plays, row, user.first)) counts.nearRepeats++;
    user.plays++;
  }
  return { ...counts, ...busiestOf(byUser), lastSteadyMs: findLastSteadyMs(times.subarray(start, end)) };
}

/** Within a millisecond, plays are sorted by user and then by their other columns, so a copy lies close to its play. */
function repeatsAny(plays: Batch, row: number, first: number): boolean {
  const NEIGHBOURS = 8;
  for (let other = Math.max(first, row - NEIGHBOURS); other < row; other++)
    if (isNearRepeat(plays, row, other)) return true;
  return false;
}

/**
 * For two plays of one user at one time. That alone says little where times are whole minutes, or are those of a batch.
 * A copy also has the same place in its session, or else the same song and duration.
 */
function isNearRepeat(plays: Batch, row: number, other: number): boolean {
  const isSame = (column: string): boolean => plays.vector(column).get(row) === plays.vector(column).get(other);
  const items = plays.vector('item_in_session');
  if (items.get(row) !== null && items.get(other) !== null) {
    const isWholeMinute = plays.numbers(TIME_COLUMN)[row]! % 60_000 === 0;
    return isSame('item_in_session') && (isSame('song_title') || (isSame('session_id') && !isWholeMinute));
  }
  const durations = plays.numbers('duration');
  const isOtherDuration = Math.abs(durations[row]! - durations[other]!) > durations[row]! * SAME_DURATION;
  return isSame('song_title') && !isOtherDuration;
}

function findLastSteadyMs(times: Float64Array): number | undefined {
  for (let row = Math.max(1, times.length - STRAY_PLAYS.most); row < times.length; row++)
    if (times[row]! - times[row - 1]! > STRAY_PLAYS.silenceMs) return times[row - 1];
  return undefined;
}

function busiestOf(byUser: ReadonlyMap<Value, { plays: number }>): Pick<DayCounts, 'busiest' | 'busiestHash'> {
  let busiest = 0;
  let busiestId: Value = null;
  for (const [id, { plays }] of byUser) {
    if (plays <= busiest) continue;
    busiest = plays;
    busiestId = id;
  }
  return { busiest, busiestHash: crc32(String(busiestId)) & 0xff };
}
