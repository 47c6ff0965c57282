import type { Batch } from '../columns/batch.js';
import { lowerBound } from '../columns/order.js';
import type { DayCounts } from '../commits/commit.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import { TIME_COLUMN } from '../tables/table.js';

/** Counts the plays of each day. @param plays In the order of time. */
export function countDays(plays: Batch): Record<string, DayCounts> {
  const times = plays.numbers(TIME_COLUMN);
  const days: Record<string, DayCounts> = {};
  for (let start = 0; start < times.length;) {
    const end = lowerBound(times, (Math.floor(times[start]! / DAY_MS) + 1) * DAY_MS);
    days[isoDateOf(times[start]!)] = { plays: end - start };
    start = end;
  }
  return days;
}
