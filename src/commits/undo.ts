// A commit can be rolled back to for `undo.days` after the next one replaced it. Rows that have left the tables stay
// stored for as long as such a commit has them.

import { DEFAULT_UNDO_DAYS } from '../config/schema.js';
import { DAY_MS } from '../tables/calendar.js';
import { type Commit, keepsFromMsOf, type RecentCommit, type Undo } from './commit.js';

/** Of some commits, the oldest first, those that were still the newest at some time in the last days. */
export function newestWithin<T extends { createdAt: string }>(commits: T[], days: number, nowMs: number): T[] {
  const hasExpired = (index: number): boolean => {
    const next = commits[index + 1];
    return next !== undefined && (days === 0 || Date.parse(next.createdAt) + days * DAY_MS <= nowMs);
  };
  return commits.slice(commits.findLastIndex((_, index) => hasExpired(index)) + 1);
}

const recentOf = (commit: Commit): RecentCommit => ({
  number: commit.number,
  createdAt: commit.createdAt,
  keepsFromMs: keepsFromMsOf(commit),
});

/** An older format held nothing for undo, and format 1 does not even say which files its rows came from. */
function undoOf(commit: Commit): Undo {
  const hasLedger = commit.history !== undefined && !commit.history.awaitsInput;
  return (
    commit.undo ?? { days: DEFAULT_UNDO_DAYS, commits: [recentOf(commit)], from: commit.number + Number(!hasLedger) }
  );
}

/** What can still be undone once a run has made the commit after `last`. */
export function undoAfter(last: Commit | undefined, days: number, nowMs: number): Undo {
  if (!last || days === 0) return { days, commits: [], from: (last?.number ?? 0) + 1 };
  const undo = undoOf(last);
  const commits = newestWithin(undo.commits, days, nowMs);
  return { days, commits, from: Math.max(undo.from, commits[0]!.number) };
}

/** For the commit that a run makes. @param from Where that run has had to delete rows. */
export function withCommit(undo: Undo, next: Commit, from: number): Undo {
  return { days: undo.days, commits: [...undo.commits, recentOf(next)], from: Math.max(undo.from, from) };
}

/** The oldest commit that `rollback` can go back to. */
export function oldestRestorable(newest: Commit, nowMs: number): number {
  return Math.min(newest.number, undoAfter(newest, undoOf(newest).days, nowMs).from);
}
