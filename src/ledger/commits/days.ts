// The counts that the parts of a commit hold for each day, added up. Nothing here reads a table.

import { groupBy, sumOf } from '../../collections.js';
import type { DayCounts, Part } from './commit.js';
import { DAY_MS, HOUR_MS } from '../../tables/calendar.js';

/** By `YYYY-MM-DD`, in order. Only the days that have plays are in it. */
export type Days = Map<string, DayTotals>;

export type DayTotals = Omit<DayCounts, 'busiestHash'>;

/** So few plays after so long a silence may have a wrong time, and say nothing of how far the logs have got. */
export const STRAY_PLAYS = { most: 5, silenceMs: 12 * HOUR_MS };

export function daysOf(parts: readonly Part[]): Days {
  const byDay = groupBy(
    parts.flatMap(({ days = {} }) => Object.entries(days)),
    ([day]) => day,
  );
  const inOrder = [...byDay.keys()].sort();
  return new Map(inOrder.map((day) => [day, addUpParts(byDay.get(day)!.map(([, counts]) => counts))]));
}

/** A large day lies in several parts. A user's plays add up over those in which that user is the busiest. */
function addUpParts(parts: readonly DayCounts[]): DayTotals {
  const byBusiestUser = [...groupBy(parts, ({ busiestHash }) => busiestHash).values()];
  return {
    plays: sumOf(parts, ({ plays }) => plays),
    matched: sumOf(parts, ({ matched }) => matched),
    guests: sumOf(parts, ({ guests }) => guests),
    nearRepeats: sumOf(parts, ({ nearRepeats }) => nearRepeats),
    busiest: Math.max(...byBusiestUser.map((same) => sumOf(same, ({ busiest }) => busiest))),
    lastMs: Math.max(...parts.map(({ lastMs }) => lastMs)),
    lastSteadyMs: Math.max(...parts.map(({ lastSteadyMs, lastMs }) => lastSteadyMs ?? lastMs)),
  };
}

/** What is known of the days before a commit. An older format gives only their plays. */
export type EarlierDays = ReadonlyMap<string, Pick<DayTotals, 'plays'> & Partial<DayTotals>>;

/**
 * The time of the newest play, or undefined if there is none. A play with a wrong date must not make the lake look
 * fresh, so one that lies over a day ahead of the clock is passed over, and any other counts as no later than now.
 */
export function newestPlayMs(days: EarlierDays, nowMs: number): number | undefined {
  const lastOfEach = [...days].map(([day, { lastMs }]) => lastMs ?? Date.parse(day));
  const newest = lastOfEach.findLast((ms) => ms <= nowMs + DAY_MS);
  return newest === undefined ? undefined : Math.min(newest, nowMs);
}
