// Counts what the checks need to know of each day, while a reducer has its plays in memory. So no check reads a table.
import { crc32 } from 'node:zlib';
import type { Batch } from '../columns/batch.js';
import { lowerBound } from '../columns/order.js';
import type { TextVector } from '../columns/vector.js';
import { type DayCounts, STRAY_PLAYS } from '../ledger/commits/commit.js';
import type { DuplicateRule } from '../ledger/duplicates.js';
import { cellsAt } from '../ledger/row-files/read-rows.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import { PLAY_COLUMNS } from '../tables/songplays.js';
import { TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';

/**
 * @param plays In the order of time, as they are stored.
 * @param songs The id of the song that each was joined to.
 */
export function countDays(plays: Batch, songs: TextVector, rule: DuplicateRule): Record<string, DayCounts> {
  const times = plays.numbers(TIME_COLUMN);
  const days: Record<string, DayCounts> = {};
  for (let start = 0; start < times.length;) {
    const end = lowerBound(times, (Math.floor(times[start]! / DAY_MS) + 1) * DAY_MS);
    days[isoDateOf(times[start]!)] = countDay(plays, songs, rule, start, end);
    start = end;
  }
  return days;
}

/** Rounding, or a 32-bit float, changes a duration by less than this share. */
const SAME_DURATION = 0.005;
/** An export may cut a time to whole seconds. */
const SAME_TIME_MS = 1000;
/** A play is compared with this many before it at most, as a batch may give thousands one time. */
const NEIGHBOURS = 8;

/** The plays so far of one user, or of one session of a guest. */
interface PlaysSoFar {
  plays: number;
  lastRow: number;
}

function countDay(plays: Batch, songs: TextVector, rule: DuplicateRule, start: number, end: number): DayCounts {
  const times = plays.numbers(TIME_COLUMN);
  const users = plays.vector(USER_ID_COLUMN);
  const sessions = plays.vector('session_id');
  const counts = { plays: end - start, matched: 0, guests: 0, nearRepeats: 0, lastMs: times[end - 1]! };
  const byUser = new Map<Value, PlaysSoFar>();
  const byGuestSession = new Map<Value, PlaysSoFar>();
  /** For each row of the day, that of the same listener before it, or -1. */
  const previous = new Int32Array(end - start);
  const repeatsAny = (row: number): boolean => {
    let other = previous[row - start]!;
    for (let step = 0; step < NEIGHBOURS && other >= 0 && times[row]! - times[other]! < SAME_TIME_MS; step++) {
      if (isNearRepeat(plays, row, other) && !areSurelyTwo(plays, rule, row, other)) return true;
      other = previous[other - start]!;
    }
    return false;
  };
  for (let row = start; row < end; row++) {
    if (songs.codes[row] !== 0) counts.matched++;
    const user = users.get(row);
    if (user === null) counts.guests++;
    const id = user ?? sessions.get(row);
    if (id === null) continue;
    const listeners = user === null ? byGuestSession : byUser;
    let listener = listeners.get(id);
    if (!listener) listeners.set(id, (listener = { plays: 0, lastRow: -1 }));
    previous[row - start] = listener.lastRow;
    listener.lastRow = row;
    listener.plays++;
    if (repeatsAny(row)) counts.nearRepeats++;
  }
  return { ...counts, ...findBusiest(byUser), lastSteadyMs: findLastSteadyMs(times.subarray(start, end)) };
}

/**
 * For two plays of one listener within a second. That alone says little where times are whole minutes, or are those of a
 * batch. A copy also has the same place in its session, or else the same song and duration.
 */
function isNearRepeat(plays: Batch, row: number, other: number): boolean {
  const isSame = (column: string): boolean => plays.vector(column).get(row) === plays.vector(column).get(other);
  const isSameSong = isSame('song_title') && (plays.vector('song_title').get(row) !== null || isSame('song_id'));
  const items = plays.vector('item_in_session');
  const hasPlaces = items.get(row) !== null && items.get(other) !== null;
  const isSamePlace = hasPlaces && isSame('session_id') && isSame('item_in_session');
  const time = plays.numbers(TIME_COLUMN)[row]!;
  if (!isSame(TIME_COLUMN)) {
    const isRounded = time % 1000 === 0 || plays.numbers(TIME_COLUMN)[other]! % 1000 === 0;
    return isRounded && isSamePlace && isSameSong;
  }
  if (hasPlaces) return (isSame('item_in_session') && isSameSong) || (isSamePlace && time % 60_000 !== 0);
  const durations = plays.numbers('duration');
  const isOtherDuration = Math.abs(durations[row]! - durations[other]!) > durations[row]! * SAME_DURATION;
  return isSameSong && !isOtherDuration;
}

/**
 * Plays that differ only beyond their built-in fields may be copies, with a delivery field that is not listed. That is
 * unlikely where they have their own ids, no song by which to look alike, or times in whole minutes.
 */
function areSurelyTwo(plays: Batch, rule: DuplicateRule, row: number, other: number): boolean {
  const [one, two] = [cellsAt(plays, row), cellsAt(plays, other)];
  if (PLAY_COLUMNS.some(({ name }) => one(name) !== two(name))) return false;
  const id = rule.findEventId(one);
  const otherId = rule.findEventId(two);
  if (id !== undefined && otherId !== undefined) return id !== otherId;
  return (one('song_title') ?? one('song_id')) === null || Number(one(TIME_COLUMN)) % 60_000 === 0;
}

function findLastSteadyMs(times: Float64Array): number | undefined {
  for (let row = Math.max(1, times.length - STRAY_PLAYS.most); row < times.length; row++)
    if (times[row]! - times[row - 1]! > STRAY_PLAYS.silenceMs) return times[row - 1];
  return undefined;
}

function findBusiest(byUser: ReadonlyMap<Value, PlaysSoFar>): Pick<DayCounts, 'busiest' | 'busiestHash'> {
  let busiest = 0;
  let busiestId: Value = null;
  for (const [id, { plays }] of byUser) {
    if (plays <= busiest) continue;
    busiest = plays;
    busiestId = id;
  }
  return { busiest, busiestHash: crc32(String(busiestId)) & 0xff };
}
