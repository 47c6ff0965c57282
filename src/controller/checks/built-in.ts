// Runs the checks that need no setup. They read the counts that reducers keep for each day, and no table.

import { isInRange } from '../../collections/ranges.js';
import type { AcceptedDays } from '../../commits/commit.js';
import { newestPlayMs } from '../../lake/days.js';
import { isLive } from '../../stored-rows/file-states.js';
import type { FileEntry } from '../../stored-rows/segment.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import { countOf, formatCount, nameSome } from '../../text/format.js';
import type { DraftCommit } from '../tables/commit-stage.js';
import type { Calendar } from './calendar.js';
import { DAY_CHECKS, type DayCheck, type Thresholds } from './day-checks.js';

export const BUILT_IN_CHECKS = ['missing_day', 'volume', 'flood', 'near_repeats', 'future', 'mix', 'freshness'];

const HOUR_MS = DAY_MS / 24;
const DESCRIBED_DAYS = 3;

/** What one check has found. */
export interface Verdict extends CheckResult {
  /** The days that fail it. */
  days: string[];
}

/** All that the built-in checks look at. */
export interface Evidence {
  draft: DraftCommit;
  calendar: Calendar;
  thresholds: Thresholds;
  accepted: AcceptedDays;
  nowMs: number;
}

export async function runBuiltInChecks(evidence: Evidence): Promise<Verdict[]> {
  const { calendar, thresholds } = evidence;
  const verdicts: Verdict[] = [];
  for (const name of BUILT_IN_CHECKS) {
    if (thresholds.onFailure === 'off') verdicts.push(verdictOf(name, 'skipped', 'The built-in checks are off.'));
    else if (name === 'freshness') verdicts.push(await checkFreshness(evidence));
    // A wrong date is wrong on the first day too.
    else if (name === 'future')
      verdicts.push(await judgeDays(name, futureCheckAt(evidence.nowMs), calendar.changed, evidence));
    else verdicts.push(await judgeDays(name, DAY_CHECKS[name]!, calendar.judged, evidence));
  }
  return verdicts;
}

export const verdictOf = (name: string, status: Verdict['status'], detail: string): Verdict => ({
  name,
  status,
  detail,
  days: [],
});

async function judgeDays(name: string, check: DayCheck, days: readonly string[], evidence: Evidence): Promise<Verdict> {
  const { calendar, thresholds, draft } = evidence;
  const accepted = new Set(evidence.accepted[name]);
  const verdicts = days
    .filter((day) => !accepted.has(day))
    .map((day) => ({ day, verdict: check(day, calendar, thresholds) }));
  const faults = verdicts.flatMap(({ day, verdict }) => (typeof verdict === 'object' ? [{ day, ...verdict }] : []));
  if (faults.length > 0) {
    const sentences: string[] = [];
    for (const { day, fault } of faults.slice(-DESCRIBED_DAYS))
      sentences.push(`${day} ${fault}.`, await describeFilesOf(day, draft));
    const earlier = faults.length - DESCRIBED_DAYS;
    if (earlier > 0) sentences.push(`It also fails on ${countOf(earlier, 'earlier day')}, from ${faults[0]!.day}.`);
    return { name, status: 'failed', detail: sentences.join(' '), days: faults.map(({ day }) => day) };
  }
  const passing = verdicts.filter(({ verdict }) => verdict === 'passes').length;
  const unknown = verdicts.filter(({ verdict }) => verdict === 'unknown').length;
  const tooLittle = `There is too little data to judge ${countOf(unknown, 'day')}.`;
  if (passing > 0)
    return verdictOf(name, 'passed', `It judged ${countOf(passing, 'day')}.${unknown > 0 ? ` ${tooLittle}` : ''}`);
  return verdictOf(name, 'skipped', unknown > 0 ? tooLittle : 'This run changed or finished no day that it judges.');
}

function futureCheckAt(nowMs: number): DayCheck {
  return (day, calendar, { maxAheadHours }) => {
    const counts = calendar.countsOf(day);
    if (!counts) return 'notApplicable';
    if (counts.lastMs <= nowMs + maxAheadHours * HOUR_MS) return 'passes';
    return { fault: `has ${countOf(counts.plays, 'play')}, though the clock says ${formatMinute(nowMs)}` };
  };
}

async function checkFreshness({ draft, thresholds: { maxAgeHours }, nowMs }: Evidence): Promise<Verdict> {
  if (maxAgeHours === '') return verdictOf('freshness', 'skipped', 'checks.maxAgeHours is not set.');
  const newestMs = newestPlayMs(draft.after, nowMs);
  if (newestMs === undefined) return verdictOf('freshness', 'failed', 'The lake has no play from before now.');
  const hours = (nowMs - newestMs) / HOUR_MS;
  const detail = `The newest play, of ${formatMinute(newestMs)}, is ${countOf(Math.floor(hours), 'hour')} old, and the limit is ${formatCount(maxAgeHours)}.`;
  if (hours <= maxAgeHours) return verdictOf('freshness', 'passed', detail);
  return verdictOf('freshness', 'failed', `${detail} ${await describeFilesOf(isoDateOf(newestMs), draft)}`);
}

/** Names the files that have a day's events, the newest first. For a day without any, those of the last day before. */
async function describeFilesOf(day: string, { ledger, after }: DraftCommit): Promise<string> {
  const shown = after.has(day) ? day : ([...after.keys()].findLast((other) => other < day) ?? day);
  const ms = Date.parse(shown);
  const hasDay = (entry: FileEntry): boolean => isLive(entry) && (entry.days ?? []).includes(ms / DAY_MS);
  const segments = await ledger.find(
    ({ files }) => files.some(hasDay),
    ({ times }) => !!times && isInRange(ms, times),
  );
  const entries = segments.flatMap(({ files }) => files.filter(hasDay)).sort((a, b) => b.changedIn - a.changedIn);
  const names = nameSome([...new Set(entries.map(({ name }) => name))]);
  return shown === day ? `That day comes from ${names}.` : `The last plays before it come from ${names}.`;
}

const formatMinute = (ms: number): string => `${new Date(ms).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
