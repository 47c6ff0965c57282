// Applies the rules of `day-rules.ts` to the days of a run. They read the counts that reducers keep, and no table.
import { isInRange } from '../../collections.js';
import { newestPlayMs } from '../../ledger/commits/commit.js';
import type { FileEntry } from '../../ledger/segment.js';
import { isLive } from '../../ledger/spans.js';
import { DAY_MS, HOUR_MS, isoDateOf } from '../../tables/calendar.js';
import { countOf, formatCount, formatMinute, nameSome } from '../../text.js';
import type { DraftCommit } from '../tables/commit-stage.js';
import { type Evidence, failed, passed, skipped, type Verdict } from './check.js';
import type { DayRule } from './day-rules.js';

const DESCRIBED_DAYS = 3;

export async function judgeDays(
  name: string,
  rule: DayRule,
  days: readonly string[],
  evidence: Evidence,
): Promise<Verdict> {
  const { run, calendar, draft } = evidence;
  const accepted = run.accepted[name] ?? [];
  const verdicts = days
    .filter((day) => !accepted.includes(day))
    .map((day) => ({ day, verdict: rule(day, calendar, run.settings.checks, accepted) }));
  const faults = verdicts.flatMap(({ day, verdict }) => (typeof verdict === 'object' ? [{ day, ...verdict }] : []));
  if (faults.length > 0) {
    const sentences: string[] = [];
    for (const { day, fault } of faults.slice(-DESCRIBED_DAYS))
      sentences.push(`${day} ${fault}.`, await describeFilesOf(day, draft));
    const earlier = faults.length - DESCRIBED_DAYS;
    if (earlier > 0) sentences.push(`It also fails on ${countOf(earlier, 'earlier day')}, from ${faults[0]!.day}.`);
    return { ...failed(sentences.join(' ')), days: faults.map(({ day }) => day) };
  }
  const passing = verdicts.filter(({ verdict }) => verdict === 'passes').length;
  const unknown = verdicts.filter(({ verdict }) => verdict === 'unknown').length;
  const tooLittle = `There is too little data to judge ${countOf(unknown, 'day')}.`;
  if (passing > 0) return passed(`It judged ${countOf(passing, 'day')}.${unknown > 0 ? ` ${tooLittle}` : ''}`);
  return skipped(unknown > 0 ? tooLittle : 'This run changed or finished no day that it judges.');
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
    : failed(`${detail} ${await describeFilesOf(isoDateOf(newestMs), draft)}`);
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
  const beginOf = ({ spans }: FileEntry): number => spans.at(-1)!.begin;
  const entries = segments.flatMap(({ files }) => files.filter(hasDay)).sort((a, b) => beginOf(b) - beginOf(a));
  const names = nameSome([...new Set(entries.map(({ name }) => name))]);
  return shown === day ? `That day comes from ${names}.` : `The last plays before it come from ${names}.`;
}
