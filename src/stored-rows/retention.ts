// `--retain-months`. Events before a cutoff leave the tables at once, and the stored rows once that cutoff has been in
// force for HELD_DAYS, so a wrong number or a wrong clock can be taken back. A cutoff is the start of a month in UTC.
import { addCounts, sumOf } from '../collections/counts.js';
import type { Commit, Cutoff } from '../commits/commit.js';
import { DAY_MS, monthOf, yearOf } from '../tables/calendar.js';
import { HELD_DAYS } from './file-states.js';
import type { FileEntry } from './segment.js';

export interface Retention {
  /** Earlier events are in no table. */
  keepsFromMs: number;
  /** Earlier events are not stored either. */
  storesFromMs: number;
  /** For the next commit. */
  cutoffs: Cutoff[];
}

const NO_CUTOFF: Cutoff = { keepsFromMs: 0, sinceMs: 0 };

const cutoffsOf = (commit: Commit | undefined): Cutoff[] => (commit ? (commit.history?.cutoffs ?? [NO_CUTOFF]) : []);

export const keepsFromMsOf = (commit: Commit | undefined): number => cutoffsOf(commit).at(-1)?.keepsFromMs ?? 0;

export function retentionAt(nowMs: number, months: number | '', last: Commit | undefined): Retention {
  const keepsFromMs = months === '' ? 0 : startOfMonthBefore(nowMs, months);
  const earlier = cutoffsOf(last);
  const all = earlier.at(-1)?.keepsFromMs === keepsFromMs ? earlier : [...earlier, { keepsFromMs, sinceMs: nowMs }];
  const endOf = (index: number): number => all[index + 1]?.sinceMs ?? Infinity;
  const cutoffs = all.filter((_, index) => endOf(index) > nowMs - HELD_DAYS * DAY_MS);
  return { keepsFromMs, storesFromMs: Math.min(...cutoffs.map((cutoff) => cutoff.keepsFromMs)), cutoffs };
}

/** For a run that lets nothing more expire. */
export function retentionAsItIs(last: Commit): Retention {
  return { keepsFromMs: keepsFromMsOf(last), storesFromMs: 0, cutoffs: cutoffsOf(last) };
}

function startOfMonthBefore(nowMs: number, months: number): number {
  const monthsSince1970 = (yearOf(nowMs) - 1970) * 12 + monthOf(nowMs) - 1;
  return Date.UTC(1970, Math.max(0, monthsSince1970 - months));
}

export const hasRowsBefore = ({ days = [] }: FileEntry, ms: number): boolean => days.some((day) => day * DAY_MS < ms);

/** An entry's counts, with the rows that are still stored and have left the tables as `expired`. */
export function countsFrom(keepsFromMs: number, { counts, byMonth = {} }: FileEntry): FileEntry['counts'] {
  const expired = Object.entries(byMonth).filter(([month]) => Date.parse(month) < keepsFromMs);
  if (expired.length === 0) return counts;
  const rows = sumOf(expired, ([, inMonth]) => inMonth.rows ?? 0);
  const events = sumOf(expired, ([, inMonth]) => inMonth.events ?? 0);
  return addCounts({ ...counts }, { rows: -rows, events: -events, expired: rows });
}
