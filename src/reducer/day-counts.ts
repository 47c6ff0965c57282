import { crc32 } from 'node:zlib';
import type { Batch } from '../columns/batch.js';
import { lowerBound } from '../columns/order.js';
import type { DayCounts } from '../commits/commit.js';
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

function countDay(plays: Batch, start: number, end: number): DayCounts {
  const times = plays.numbers(TIME_COLUMN);
  const users = plays.vector(USER_ID_COLUMN);
  const songs = plays.text('song_id').codes;
  const counts = { plays: end - start, matched: 0, guests: 0, nearRepeats: 0, lastMs: times[end - 1]! };
  const byUser = new Map<Value, { plays: number; lastMs: number }>();
  for (let row = start; row < end; row++) {
    if (songs[row] !== 0) counts.matched++;
    const id = users.get(row);
    if (id === null) {
      counts.guests++;
      continue;
    }
    let user = byUser.get(id);
    if (!user) byUser.set(id, (user = { plays: 0, lastMs: NaN }));
    if (user.lastMs === times[row]) counts.nearRepeats++;
    user.plays++;
    user.lastMs = times[row]!;
  }
  return { ...counts, ...busiestOf(byUser) };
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
