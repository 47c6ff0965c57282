// Write, audit, publish: a run has staged its whole commit, and this judges it before it is created.

import { isDeepStrictEqual } from 'node:util';
import type { AcceptedDays } from '../../commits/commit.js';
import { RefusedError } from '../../errors/job-error.js';
import { dayChangeOf } from '../../lake/changes.js';
import { policyOf, type MissingInputPolicy } from '../../stored-rows/policy.js';
import { writeRefusal } from '../../stored-rows/refusal.js';
import { asWaiting } from '../../stored-rows/waiting.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import type { DayChange } from '../../telemetry/changes.js';
import { shellWord } from '../../telemetry/shell.js';
import type { Run } from '../context.js';
import type { Reporter } from '../reporter.js';
import type { Rows } from '../rows/update-rows.js';
import type { DraftCommit } from '../tables/commit-stage.js';
import { runBuiltInChecks, type Verdict } from './built-in.js';
import { Calendar } from './calendar.js';
import { acceptedNames, changedMonthsOf, runSqlChecks, type SqlCheck, type SqlVerdict } from './sql-checks.js';

interface AuditRequest {
  draft: DraftCommit;
  rows: Rows;
  sqlChecks: readonly SqlCheck[];
}

/** Resolves to the days that are not judged again. A run that is refused stores what it has read, and throws. */
export async function auditDraft(
  run: Run,
  reporter: Reporter,
  { draft, rows, sqlChecks }: AuditRequest,
): Promise<AcceptedDays | undefined> {
  const { settings, inspection, telemetry } = run;
  const nowMs = Date.now();
  const lastCommitMs = inspection.commit ? Date.parse(inspection.commit.createdAt) : nowMs;
  const calendar = new Calendar(draft, rows.input!.days, { nowMs, lastCommitMs });
  const names = acceptedNames(settings.checks);
  const accept = <T extends Verdict>(verdict: T): T =>
    verdict.status === 'failed' && names.includes(verdict.name) ? { ...verdict, status: 'accepted' } : verdict;

  const evidence = { draft, calendar, thresholds: settings.checks, accepted: run.accepted ?? {}, nowMs };
  const builtIn = (await runBuiltInChecks(evidence)).map(accept);
  const own = (
    await runSqlChecks(run, sqlChecks, { commit: draft.commit, changedDays: changedDaysOf(draft, rows) })
  ).map(accept);
  reporter.checks([...builtIn, ...own].map(({ name, status, detail }) => ({ name, status, detail })));

  const refuses = settings.checks.onFailure === 'refuse';
  if (!refuses) for (const verdict of builtIn.filter(hasFailed)) telemetry.warn(describeFailure(verdict));
  const refusing = [...(refuses ? builtIn : []), ...own].filter(hasFailed);
  if (refusing.length === 0) return withAccepted(run.accepted, builtIn);

  await writeRefusal(run.lake, inspection.commit, {
    number: (run.refusal?.number ?? 0) + 1,
    segments: asWaiting(await rows.input!.added.find(() => true)),
    keeps: rows.keeps,
    refuses,
    knownKeys: rows.keys.known,
  });
  reporter.newKeys(rows.keys);
  throw refusalError(refusing, policyOf(settings, inspection.commit));
}

const hasFailed = ({ status }: Verdict): boolean => status === 'failed';

const describeFailure = ({ name, detail }: Verdict): string => `The check ${name} failed: ${detail}`;

/** The days whose counts change, and those of a changed month on which a file came or went, as for a corrected value. */
function changedDaysOf({ commit, before, after }: DraftCommit, rows: Rows): DayChange[] {
  const hasChanged = changedMonthsOf(commit);
  const isChanged = (day: string): boolean =>
    hasChanged(day) &&
    (rows.input!.days.has(Date.parse(day) / DAY_MS) || !isDeepStrictEqual(before.get(day), after.get(day)));
  const ofFiles = [...rows.input!.days].map((day) => isoDateOf(day * DAY_MS));
  const days = [...new Set([...before.keys(), ...after.keys(), ...ofFiles])].filter(isChanged).sort();
  return days.map((day) => dayChangeOf(day, before, after));
}

function withAccepted(before: AcceptedDays | undefined, verdicts: readonly Verdict[]): AcceptedDays | undefined {
  let accepted = before;
  for (const { name, status, days } of verdicts) {
    if (status === 'accepted' && days.length > 0)
      accepted = { ...accepted, [name]: [...(before?.[name] ?? []), ...days].sort() };
  }
  return accepted;
}

function refusalError(failed: readonly SqlVerdict[], policy: MissingInputPolicy): RefusedError {
  const flags = failed.map(({ name }) => `--accept ${shellWord(name)}`).join(' ');
  const sentences = [
    ...failed.map(describeFailure),
    `Nothing was published. Mend the input and run again, or add ${flags} to the same command to publish it as it is.`,
  ];
  if (policy !== 'drop')
    sentences.push(
      'What this run has read stays stored. To withdraw a file, remove it and run "sparkify-etl forget --file PATH".',
    );
  const exitCode = failed.some(({ isBroken }) => isBroken) ? 2 : 3;
  return new RefusedError(
    sentences.join(' '),
    exitCode,
    failed.flatMap(({ values }) => values ?? []),
  );
}
