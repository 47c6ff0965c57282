// The rules that judge one day at a time. Each compares it with a median, which a few bad days do not move.

import { medianOf } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import type { DayTotals } from '../../ledger/commits/commit.js';
import { countOf, formatCount } from '../../text.js';
import { type Calendar, dayPlus } from './calendar.js';

/** A day is compared with the median of this many days nearest to it. */
const BASELINE_DAYS = 14;
/** A day that has fewer days to compare with is not judged. */
const MIN_BASELINE_DAYS = 4;

export type Thresholds = Settings['checks'];

/** `unknown` is for a day with too little data around it, and `notApplicable` for one that the check is not about. */
export type DayVerdict = 'passes' | 'unknown' | 'notApplicable' | { fault: string };

/** @param accepted The days that were published in spite of this rule. */
export type DayRule = (
  day: string,
  calendar: Calendar,
  thresholds: Thresholds,
  accepted: readonly string[],
) => DayVerdict;

export function findMissingDay(day: string, calendar: Calendar, thresholds: Thresholds): DayVerdict {
  if (!calendar.isWhole(day)) return 'notApplicable';
  if (calendar.countsOf(day)) return 'passes';
  const playsOn = (other: string): number => calendar.countsOf(other)?.plays ?? 0;
  const { earlier, later } = calendar.around(day, Math.ceil(BASELINE_DAYS / 2));
  const sides = [earlier, later].filter(({ length }) => length > 0);
  const hasPlenty = (side: string[]): boolean => medianOf(side.map(playsOn)) >= thresholds.minPlays;
  // The time before the service began, which one play with a wrong date opens up, is not missing.
  if (earlier.length === 0 || !sides.every(hasPlenty)) return 'unknown';

  const isInSameGap = (other: string): boolean => other > earlier[0]! && (later.length === 0 || other < later[0]!);
  const weekdays = calendar.sameWeekdays(day).filter((other) => !isInSameGap(other));
  const isUsuallyEmpty = weekdays.length >= 2 && medianOf(weekdays.map(playsOn)) === 0;
  if (isUsuallyEmpty) return 'passes';
  return { fault: `has no plays, where ${formatUsual(medianOf(sides.flat().map(playsOn)))} are usual` };
}

export function findOddVolume(
  day: string,
  calendar: Calendar,
  thresholds: Thresholds,
  accepted: readonly string[],
): DayVerdict {
  const plays = calendar.countsOf(day)?.plays;
  if (!plays || !calendar.isWhole(day)) return 'notApplicable';
  const baseline = baselineOf(day, calendar, thresholds);
  if (!baseline) return 'unknown';
  const isNear = (usual: number): boolean => Math.max(plays / usual, usual / plays) < thresholds.volumeFactor;
  const usual = medianOf(baseline.map((other) => other.plays));
  // A quiet Sunday is no fault among quiet Sundays.
  const weekdays = calendar.sameWeekdays(day).flatMap((other) => calendar.countsOf(other)?.plays ?? []);
  if (isNear(usual) || (weekdays.length > 0 && isNear(medianOf(weekdays)))) return 'passes';
  if (recentlyAccepted(day, calendar, accepted).some((other) => isNear(other.plays))) return 'passes';
  return { fault: `has ${countOf(plays, 'play')}, where ${formatUsual(usual)} are usual` };
}

export function findFlood(day: string, calendar: Calendar, thresholds: Thresholds): DayVerdict {
  const counts = calendar.countsOf(day);
  if (!counts) return 'notApplicable';
  if (counts.busiest <= thresholds.maxUserPlays) return 'passes';
  const usual = describeUsual(day, calendar, ({ busiest }) => busiest);
  return {
    fault: `has ${countOf(counts.busiest, 'play')} by one user, where the limit is ${formatCount(thresholds.maxUserPlays)}${usual}`,
  };
}

export function findNearRepeats(day: string, calendar: Calendar, thresholds: Thresholds): DayVerdict {
  const counts = calendar.countsOf(day);
  if (!counts) return 'notApplicable';
  const limit = Math.max(thresholds.maxNearRepeats, Math.floor(counts.plays * thresholds.maxNearRepeatShare));
  if (counts.nearRepeats <= Math.max(limit, calendar.countsBefore(day)?.nearRepeats ?? 0)) return 'passes';
  const usual = describeUsual(day, calendar, ({ nearRepeats }) => nearRepeats);
  return {
    fault: `has ${countOf(counts.nearRepeats, 'play')} that look like a second copy of another, where the limit is ${formatCount(limit)}${usual}. If copies differ only in a field of their delivery, name it with --delivery-field`,
  };
}

export function findOddMix(
  day: string,
  calendar: Calendar,
  thresholds: Thresholds,
  accepted: readonly string[],
): DayVerdict {
  const counts = calendar.countsOf(day);
  if (!counts) return 'notApplicable';
  const baseline = baselineOf(day, calendar, thresholds);
  const { plays } = counts;
  // The first hours of a day have other listeners than the rest.
  const hasOnlyBegun =
    !calendar.isWhole(day) && plays * 2 < medianOf((baseline ?? [counts]).map((other) => other.plays));
  if (!baseline || plays < thresholds.minPlays || hasOnlyBegun) return 'unknown';

  // Chance alone moves a share of few plays. Two over their root is four standard deviations at the least.
  const mostChange = Math.max(thresholds.maxShareChange, 2 / Math.sqrt(plays));
  for (const [kind, words] of [
    ['guests', 'by guests'],
    ['matched', 'matched to a song'],
  ] as const) {
    const share = counts[kind] / plays;
    const usual = medianOf(baseline.map((other) => other[kind] / other.plays));
    const isOdd = (from: number): boolean => {
      // A catalogue that matches few plays can stop matching without the share moving far.
      const hasCollapsed =
        kind === 'matched' && from * plays >= thresholds.minPlays && share * thresholds.volumeFactor < from;
      return Math.abs(share - from) > mostChange || hasCollapsed;
    };
    const settled = recentlyAccepted(day, calendar, accepted).map((other) => other[kind] / other.plays);
    if ([usual, ...settled].every(isOdd))
      return { fault: `has ${formatShare(share)} of its plays ${words}, where ${formatShare(usual)} are usual` };
  }
  return 'passes';
}

/** A change that stays needs one acceptance, though the median takes a week to follow it. */
function recentlyAccepted(day: string, calendar: Calendar, accepted: readonly string[]): DayTotals[] {
  const recent = accepted.filter((other) => other < day && other >= dayPlus(day, -BASELINE_DAYS));
  return recent.flatMap((other) => calendar.countsOf(other) ?? []);
}

/** The days that a day is compared with. Undefined if they are too few, or too quiet. */
function baselineOf(day: string, calendar: Calendar, thresholds: Thresholds): DayTotals[] | undefined {
  const days = calendar.nearest(day, BASELINE_DAYS);
  const isEnough = days.length >= MIN_BASELINE_DAYS && medianOf(days.map(({ plays }) => plays)) >= thresholds.minPlays;
  return isEnough ? days : undefined;
}

/** For a check with a fixed limit, which needs no other days. */
function describeUsual(day: string, calendar: Calendar, figureOf: (counts: DayTotals) => number): string {
  const figures = calendar.nearest(day, BASELINE_DAYS).map(figureOf);
  return figures.length > 0 ? ` and the usual figure ${formatUsual(medianOf(figures))}` : '';
}

const formatUsual = (median: number): string => formatCount(Math.round(median));
const formatShare = (share: number): string => `${Number((share * 100).toFixed(1))}%`;
