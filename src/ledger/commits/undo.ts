// A commit can be rolled back to for `undo.days` after the next one replaced it. Rows that have left the tables stay
// stored for as long as such a commit has them.
import { rememberedValue } from '../../config/remembered.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Commit, Undo } from './commit.js';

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
