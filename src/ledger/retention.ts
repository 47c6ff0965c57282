// How long rows stay stored. A commit can be rolled back to for `undo.days` after the next one replaced it, and rows
// that have left the tables stay for as long as such a commit has them.
//
// Under `--retain-months`, events before a cutoff leave the tables at once, and the stored rows by that same rule. So a
// wrong number or a wrong clock can be taken back. A cutoff is the start of a month in UTC.
import { addCounts, sumOf } from '../collections.js';
import { rememberedValue } from '../config/remembered.js';
import { DAY_MS, monthOf, yearOf } from '../tables/calendar.js';
import type { Commit, Undo } from './commits/commit.js';
import type { FileEntry } from './segment.js';

/** Between two commits, a longer step is more likely a wrong clock than time that has passed. */
const LONGEST_STEP_MS = 100 * DAY_MS;

/** The time that counts as passed between two readings of the clock. A wrong one thus makes nothing expire early. */
function timePassedMs(fromMs: number, toMs: number): number {
  const stepMs = Math.max(0, toMs - fromMs);
  return stepMs > LONGEST_STEP_MS ? DAY_MS / 2 : stepMs;
}

/** Of some commits, the oldest first, those that were still the newest at some time in the last days. */
export function newestWithin<T extends { createdAt: string }>(commits: T[], days: number, nowMs: number): T[] {
  const times = [...commits.map(({ createdAt }) => Date.parse(createdAt)), nowMs];
  let ageMs = 0;
  for (let index = commits.length - 1; index > 0; index--) {
    ageMs += timePassedMs(times[index]!, times[index + 1]!);
    if (ageMs >= days * DAY_MS) return commits.slice(index);
  }
  return commits;
}

/** What can still be undone once the commit after `last` is made. */
export function undoAfter(last: Commit | undefined, days: number, nowMs: number): Undo {
  if (days === 0) return { commits: [], from: (last?.number ?? 0) + 1 };
  if (!last) return { commits: [{ number: 0, createdAt: new Date(nowMs).toISOString(), keepsFromMs: 0 }], from: 0 };
  const commits = newestWithin(last.undo.commits, days, nowMs);
  return { commits, from: Math.max(last.undo.from, commits[0]!.number) };
}

/** A wrong `--field` can make any event look old. So none is deleted while a commit from before it can be restored. */
export const keepingAllEvents = ({ commits, from }: Undo): Undo => ({
  commits: commits.map((commit) => ({ ...commit, keepsFromMs: 0 })),
  from,
});

/** The oldest commit that `rollback` can go back to. */
export function oldestRestorable(newest: Commit, nowMs: number): number {
  const { from } = undoAfter(newest, rememberedValue(newest.settings, 'undo.days'), nowMs);
  return Math.max(1, Math.min(newest.number, from));
}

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
  const monthsSince1970 = (yearOf(nowMs) - 1970) * 12 + monthOf(nowMs) - 1;
  const keepsFromMs = months === '' ? 0 : Date.UTC(1970, Math.max(0, monthsSince1970 - months));
  // This run may yet be refused, so it stores at least what the last commit has.
  const cutoffs = [keepsFromMs, last?.keepsFromMs ?? 0, ...commits.map((commit) => commit.keepsFromMs)];
  return { keepsFromMs, storesFromMs: Math.min(...cutoffs) };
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
