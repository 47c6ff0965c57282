// `--retain-months`. Events before a cutoff leave the tables at once, and the stored rows once no commit that can be
// rolled back to has them. So a wrong number or a wrong clock can be taken back. A cutoff is the start of a month in UTC.

import { addCounts, sumOf } from '../collections.js';
import type { Commit, Undo } from './commits/commit.js';
import { monthOf, yearOf } from '../tables/calendar.js';
import type { FileEntry } from './segment.js';

export interface Retention {
  /** Earlier events are in no table. */
  keepsFromMs: number;
  /** Earlier events are not stored either. */
  storesFromMs: number;
}

export function retentionAt(
  nowMs: number,
  months: number | '',
  { commits }: Undo,
  last: Commit | undefined,
): Retention {
  const keepsFromMs = months === '' ? 0 : startOfMonthBefore(nowMs, months);
  // This run may yet be refused, so it stores at least what the last commit has.
  const cutoffs = [keepsFromMs, last?.keepsFromMs ?? 0, ...commits.map((commit) => commit.keepsFromMs)];
  return { keepsFromMs, storesFromMs: Math.min(...cutoffs) };
}

function startOfMonthBefore(nowMs: number, months: number): number {
  const monthsSince1970 = (yearOf(nowMs) - 1970) * 12 + monthOf(nowMs) - 1;
  return Date.UTC(1970, Math.max(0, monthsSince1970 - months));
}

export const hasRowsBefore = ({ times, oldestRejectMs = Infinity }: FileEntry, ms: number): boolean =>
  Math.min(times?.start ?? Infinity, oldestRejectMs) < ms;

/** An entry's counts, with the rows that are still stored and have left the tables as `expired`. */
export function countsFrom(keepsFromMs: number, { counts, byMonth = {} }: FileEntry): FileEntry['counts'] {
  const expired = Object.entries(byMonth).filter(([month]) => Date.parse(month) < keepsFromMs);
  if (expired.length === 0) return counts;
  const rows = sumOf(expired, ([, inMonth]) => inMonth.rows ?? 0);
  const events = sumOf(expired, ([, inMonth]) => inMonth.events ?? 0);
  return addCounts({ ...counts }, { rows: -rows, events: -events, expired: rows });
}
