// The checks that judge one day at a time. They read the counts that reducers keep, and no table. Each compares a day
// with a median, which a few bad days do not move.
import { isInRange, medianOf } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { type DayTotals, newestPlayMs } from '../../ledger/commits/commit.js';
import type { FileEntry } from '../../ledger/segment.js';
import { isLive } from '../../ledger/spans.js';
import { DAY_MS, HOUR_MS, isoDateOf } from '../../tables/calendar.js';
import { countOf, formatCount, formatMinute, nameSome } from '../../text.js';
import type { DraftCommit } from '../commit.js';
import { type Calendar, dayPlus, type Evidence, failed, passed, skipped, type Test, type Verdict } from './evidence.js';

/** A day is compared with the median of this many days nearest to it. */
const BASELINE_DAYS = 14;
/** A day that has fewer days to compare with is not judged. */
const MIN_BASELINE_DAYS = 4;
const DESCRIBED_DAYS = 3;

type Thresholds = Settings['checks'];

interface DayContext {
  calendar: Calendar;
  thresholds: Thresholds;
  /** The days that were published in spite of this check. */
  accepted: readonly string[];
}

/** `unknown` is for a day with too little data around it, and `notApplicable` for one that the check is not about. */
type DayVerdict = 'passes' | 'unknown' | 'notApplicable' | { fault: string };

type DayRule = (day: string, context: DayContext) => DayVerdict;

/** Makes the test that applies a rule to some of the calendar's days. */
export function judgeDays(rule: DayRule, which: 'judged' | 'changed' = 'judged'): Test<Evidence> {
  return ({ run, calendar, draft }, name) => {
    const context = { calendar, thresholds: run.settings.checks, accepted: run.accepted[name] ?? [] };
    const days = calendar[which].filter((day) => !context.accepted.includes(day));
    const verdicts = days.map((day) => rule(day, context));
    const faults = verdicts.flatMap((verdict, at) =>
      typeof verdict === 'object' ? { day: days[at]!, ...verdict } : [],
    );
    if (faults.length > 0) return describeFaults(faults, draft);
    const passing = verdicts.filter((verdict) => verdict === 'passes').length;
    const unknown = verdicts.filter((verdict) => verdict === 'unknown').length;
    const tooLittle = `There is too little data to judge ${countOf(unknown, 'day')}.`;
    if (passing > 0) return passed(`It judged ${countOf(passing, 'day')}.${unknown > 0 ? ` ${tooLittle}` : ''}`);
    return skipped(unknown > 0 ? tooLittle : 'This run changed or finished no day that it judges.');
  };
}

async function describeFaults(faults: readonly { day: string; fault: string }[], draft: DraftCommit): Promise<Verdict> {
  const sentences: string[] = [];
  for (const { day, fault } of faults.slice(-DESCRIBED_DAYS))
    sentences.push(`${day} ${fault}.`, await describeFilesOfDay(day, draft));
  const earlier = faults.length - DESCRIBED_DAYS;
  if (earlier > 0) sentences.push(`It also fails on ${countOf(earlier, 'earlier day')}, from ${faults[0]!.day}.`);
  return { ...failed(sentences.join(' ')), days: faults.map(({ day }) => day) };
}

export async function checkFreshness({ draft, run: { settings, nowMs } }: Evidence): Promise<Verdict> {
  const { maxAgeHours } = settings.checks;
  if (maxAgeHours === '') return skipped('checks.maxAgeHours is not set.');
  const newestMs = newestPlayMs(draft.after, nowMs);
  if (newestMs === undefined) return failed('The lake has no play from before now.');
  const hours = (nowMs - newestMs) / HOUR_MS;
  const detail = `The newest play, of ${formatMinute(newestMs)}, is ${countOf(Math.floor(hours), 'hour')} old, and the limit is ${formatCount(maxAgeHours)}.`;
  return hours <= maxAgeHours
    ? passed(detail)
    : failed(`${detail} ${await describeFilesOfDay(isoDateOf(newestMs), draft)}`);
}

/** Names the files that have a day's events, the newest first. For a day without any, those of the last day before. */
async function describeFilesOfDay(day: string, { ledger, after }: DraftCommit): Promise<string> {
  const shown = after.has(day) ? day : ([...after.keys()].findLast((other) => other < day) ?? day);
  const ms = Date.parse(shown);
  const hasDay = (entry: FileEntry): boolean => isLive(entry) && (entry.days ?? []).includes(ms / DAY_MS);
  const segments = await ledger.find(
    ({ files }) => files.some(hasDay),
    ({ times }) => !!times && isInRange(ms, times),
  );
  const beginOf = ({ spans }: FileEntry): number => spans.at(-1)!.begin;
  const entries = segments.flatMap(({ files }) => files.filter(hasDay)).sort((a, b) => beginOf(b) - beginOf(a));
  const names = nameSome([...new Set(entries.map(({ name }) => name))]);
  return shown === day ? `That day comes from ${names}.` : `The last plays before it come from ${names}.`;
}

export function findMissingDay(day: string, { calendar, thresholds }: DayContext): DayVerdict {
  if (!calendar.isWhole(day)) return 'notApplicable';
  if (calendar.days.get(day)) return 'passes';
  const playsOn = (other: string): number => calendar.days.get(other)?.plays ?? 0;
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

export function findOddVolume(day: string, { calendar, thresholds, accepted }: DayContext): DayVerdict {
  const plays = calendar.days.get(day)?.plays;
  if (!plays || !calendar.isWhole(day)) return 'notApplicable';
  const baseline = findBaseline(day, calendar, thresholds);
  if (!baseline) return 'unknown';
  const isNear = (usual: number): boolean => Math.max(plays / usual, usual / plays) < thresholds.volumeFactor;
  const usual = medianOf(baseline.map((other) => other.plays));
  // A quiet Sunday is no fault among quiet Sundays.
  const weekdays = calendar.sameWeekdays(day).flatMap((other) => calendar.days.get(other)?.plays ?? []);
  if (isNear(usual) || (weekdays.length > 0 && isNear(medianOf(weekdays)))) return 'passes';
  if (recentlyAccepted(day, calendar, accepted).some((other) => isNear(other.plays))) return 'passes';
  return { fault: `has ${countOf(plays, 'play')}, where ${formatUsual(usual)} are usual` };
}

export function findFlood(day: string, { calendar, thresholds }: DayContext): DayVerdict {
  const counts = calendar.days.get(day);
  if (!counts) return 'notApplicable';
  if (counts.busiest <= thresholds.maxUserPlays) return 'passes';
  const usual = describeUsual(day, calendar, ({ busiest }) => busiest);
  return {
    fault: `has ${countOf(counts.busiest, 'play')} by one user, where the limit is ${formatCount(thresholds.maxUserPlays)}${usual}`,
  };
}

export function findNearRepeats(day: string, { calendar, thresholds }: DayContext): DayVerdict {
  const counts = calendar.days.get(day);
  if (!counts) return 'notApplicable';
  const limit = Math.max(thresholds.maxNearRepeats, Math.floor(counts.plays * thresholds.maxNearRepeatShare));
  if (counts.nearRepeats <= Math.max(limit, calendar.daysBefore.get(day)?.nearRepeats ?? 0)) return 'passes';
  const usual = describeUsual(day, calendar, ({ nearRepeats }) => nearRepeats);
  return {
    fault: `has ${countOf(counts.nearRepeats, 'play')} that look like a second copy of another, where the limit is ${formatCount(limit)}${usual}. If copies differ only in a field of their delivery, name it with --delivery-field`,
  };
}

export function findOddMix(day: string, { calendar, thresholds, accepted }: DayContext): DayVerdict {
  const counts = calendar.days.get(day);
  if (!counts) return 'notApplicable';
  const baseline = findBaseline(day, calendar, thresholds);
  const { plays } = counts;
  // The first hours of a day have other listeners than the rest.
  const hasOnlyBegun =
    !calendar.isWhole(day) && plays * 2 < medianOf((baseline ?? [counts]).map((other) => other.plays));
  if (!baseline || plays < thresholds.minPlays || hasOnlyBegun) return 'unknown';

  // Chance alone moves a share of few plays. Two over their root is four standard deviations at the least.
  const mostChange = Math.max(thresholds.maxShareChange, 2 / Math.sqrt(plays));
  for (const kind of ['guests', 'matched'] as const) {
    const words = kind === 'guests' ? 'by guests' : 'matched to a song';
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
  return recent.flatMap((other) => calendar.days.get(other) ?? []);
}

/** The days that a day is compared with. Undefined if they are too few, or too quiet. */
function findBaseline(day: string, calendar: Calendar, thresholds: Thresholds): DayTotals[] | undefined {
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
