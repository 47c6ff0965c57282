// Write, audit, publish: a run has staged its whole commit, and the checks judge it before it is created.
import { isDeepStrictEqual } from 'node:util';
import { RefusedError } from '../../errors.js';
import type { AcceptedDays } from '../../ledger/commits/commit.js';
import { withLatestVerdicts } from '../../ledger/reports.js';
import { dayChangeOf } from '../../publish/log.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import type { DayChange } from '../../telemetry/changes.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import { PROGRAM, shellWord } from '../../telemetry/shell.js';
import type { Run } from '../context.js';
import type { Reporter } from '../reporter.js';
import type { InputOutcome, Rows } from '../rows/update-rows.js';
import type { Built } from '../tables/build-parts.js';
import type { Audited, DraftCommit } from '../tables/commit-stage.js';
import { Calendar } from './calendar.js';
import { type Evidence, skipped, type Test, type Verdict } from './check.js';
import { checkFreshness, judgeDays } from './day-checks.js';
import { findFlood, findMissingDay, findNearRepeats, findOddMix, findOddVolume } from './day-rules.js';
import {
  checkFindings,
  checkFuture,
  checkMissingInput,
  checkNoPlays,
  checkOverwritten,
  checkRejects,
  checkRestoredRows,
  checkUnreadable,
} from './input-checks.js';
import {
  checkClock,
  checkDamagedRows,
  checkDroppedFormat,
  checkForeignFiles,
  checkLostCommits,
  checkLostErasures,
  checkLostSettings,
  checkShrink,
} from './lake-checks.js';
import { type CheckName, isAccepted, ruleOf, severityOf } from './severity.js';
import { changedMonthsOf, runSqlChecks, type SqlCheck } from './sql-checks.js';

/** Without these, a run could not even read its input safely. They also hold up `erase`, `forget` and `rollback`. */
const LAKE_TESTS = {
  lost_commits: checkLostCommits,
  lost_erasures: checkLostErasures,
  lost_settings: checkLostSettings,
} satisfies Partial<Record<CheckName, Test<Run>>>;

const DRAFT_TESTS: Record<Exclude<CheckName, keyof typeof LAKE_TESTS>, Test<Evidence>> = {
  foreign_files: ({ run }) => checkForeignFiles(run),
  damaged_rows: checkDamagedRows,
  unreadable: checkUnreadable,
  rejects: checkRejects,
  no_plays: checkNoPlays,
  overwritten: checkOverwritten,
  restored_rows: checkRestoredRows,
  missing_input: checkMissingInput,
  findings: checkFindings,
  shrink: checkShrink,
  clock: checkClock,
  dropped_format: checkDroppedFormat,
  near_repeats: (evidence) => judgeDays('near_repeats', findNearRepeats, evidence.calendar.changed, evidence),
  future: checkFuture,
  missing_day: (evidence) => judgeDays('missing_day', findMissingDay, evidence.calendar.judged, evidence),
  volume: (evidence) => judgeDays('volume', findOddVolume, evidence.calendar.judged, evidence),
  flood: (evidence) => judgeDays('flood', findFlood, evidence.calendar.judged, evidence),
  mix: (evidence) => judgeDays('mix', findOddMix, evidence.calendar.judged, evidence),
  freshness: checkFreshness,
};

type NamedVerdict = Verdict & { name: string };

/** Before a command reads or stores anything. Throws to refuse it. */
export async function auditLake(run: Run, reporter: Reporter): Promise<void> {
  if (run.cause === 'repair')
    return enforce(run, reporter, await judge(run, { lost_erasures: checkLostErasures }, run));
  // A run judges the tables' folders with the rest, so that it has stored what it read by then.
  const tests = run.cause === 'run' ? LAKE_TESTS : { ...LAKE_TESTS, foreign_files: checkForeignFiles };
  enforce(run, reporter, await judge(run, tests, run));
}

/** Throws to refuse a run's commit. */
export async function auditDraft(
  run: Run,
  reporter: Reporter,
  {
    draft,
    staged: { rows, built },
    sqlChecks,
  }: { draft: DraftCommit; staged: { rows: Rows; built: Built }; sqlChecks: readonly SqlCheck[] },
): Promise<Audited> {
  const { settings, inspection, nowMs } = run;
  const input = rows.input!;
  const lastCommitMs = inspection.commit ? Date.parse(inspection.commit.createdAt) : nowMs;
  const calendar = new Calendar(draft, input.days, { nowMs, lastCommitMs });
  const evidence: Evidence = { run, totals: rows.totals, input, droppedRows: built.droppedRows, draft, calendar };
  const wanted = sqlChecks.filter(({ name }) => severityOf(name, settings) !== 'off');
  const own = await runSqlChecks(run, wanted, { commit: draft.commit, changedDays: changedDaysOf(draft, input) });
  const ownTests = Object.fromEntries(sqlChecks.map(({ name }) => [name, () => own.get(name)!]));
  const verdicts = [
    ...(await judge(run, LAKE_TESTS, run)),
    ...(await judge(run, { ...DRAFT_TESTS, ...ownTests }, evidence)),
  ];
  enforce(run, reporter, verdicts);
  const checks = withLatestVerdicts(inspection.commit?.checks ?? [], verdicts.map(resultOf));
  return { accepted: withAccepted(run.accepted, verdicts), checks };
}

async function judge<On>({ settings }: Run, tests: Record<string, Test<On>>, evidence: On): Promise<NamedVerdict[]> {
  const verdicts: NamedVerdict[] = [];
  for (const [name, test] of Object.entries(tests)) {
    const verdict = severityOf(name, settings) === 'off' ? skipped('It is off.') : await test(evidence);
    const status = verdict.status === 'failed' && isAccepted(name, settings) ? 'accepted' : verdict.status;
    verdicts.push({ ...verdict, name, status });
  }
  return verdicts;
}

const resultOf = ({ name, status, detail }: NamedVerdict): CheckResult => ({ name, status, detail });

const describeFailure = ({ name, detail }: NamedVerdict): string => `The check ${name} failed: ${detail}`;

function enforce(run: Run, reporter: Reporter, verdicts: readonly NamedVerdict[]): void {
  const failures = verdicts.filter(({ status }) => status === 'failed');
  const refusing = failures.filter(({ name }) => severityOf(name, run.settings) === 'refuse');
  reporter.checks(verdicts.map(resultOf));
  if (refusing.length === 0) {
    // Each finding has had a warning of its own.
    for (const verdict of failures) if (verdict.name !== 'findings') reporter.warn(describeFailure(verdict));
    return;
  }

  const flags = refusing.map(({ name }) => `--accept ${shellWord(name)}`).join(' ');
  const others = refusing.flatMap(({ name }) => ruleOf(name).flags ?? []);
  const alias = others.length === refusing.length ? ` (or ${[...new Set(others)].join(' ')})` : '';
  const sentences = [
    ...refusing.map(describeFailure),
    `Nothing was published. Mend the cause and run again, or add ${flags}${alias} to the same command to go on as it is.`,
  ];
  const hasRead = verdicts.some(({ name }) => name in DRAFT_TESTS);
  sentences.push(
    hasRead
      ? `What has been read stays stored. To withdraw a file, remove it and run: ${PROGRAM} forget --lake ${shellWord(run.lake.location)} --file PATH`
      : 'No input can be stored until then, so do not let it expire.',
  );
  const values = refusing.flatMap((verdict) => verdict.values ?? []);
  throw new RefusedError(sentences.join(' '), refusing.some(({ isBroken }) => isBroken) ? 2 : 3, values);
}

/** The days whose counts change, and those of a changed month on which a file came or went, as for a corrected value. */
function changedDaysOf({ commit, before, after }: DraftCommit, input: InputOutcome): DayChange[] {
  const hasChanged = changedMonthsOf(commit);
  const isChanged = (day: string): boolean =>
    hasChanged(day) &&
    (input.days.has(Date.parse(day) / DAY_MS) || !isDeepStrictEqual(before.get(day), after.get(day)));
  const ofFiles = [...input.days].map((day) => isoDateOf(day * DAY_MS));
  const days = [...new Set([...before.keys(), ...after.keys(), ...ofFiles])].filter(isChanged).sort();
  return days.map((day) => dayChangeOf(day, before, after));
}

function withAccepted(before: AcceptedDays, verdicts: readonly NamedVerdict[]): AcceptedDays {
  const accepted = { ...before };
  for (const { name, status, days = [] } of verdicts)
    if (status === 'accepted' && days.length > 0) accepted[name] = [...(before[name] ?? []), ...days].sort();
  return accepted;
}
