// Write, audit, publish: a run has staged its whole commit, and the checks judge it before it is created.
import { RefusedError } from '../../errors.js';
import { withLatestVerdicts } from '../../ledger/reports.js';
import { isDryRun } from '../../store/store.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import { PROGRAM, shellWord } from '../../telemetry/shell.js';
import type { Audited, DraftCommit } from '../commit.js';
import type { Run } from '../context.js';
import { CHECKS, isAccepted, LAKE_CHECKS, severityOf } from './checks.js';
import { gatherEvidence, skipped, type Test, type Verdict } from './evidence.js';
import { runSqlChecks, type SqlCheck } from './sql-checks.js';

type NamedVerdict = Verdict & { name: string };

const AFTER_A_REFUSAL: Partial<Record<Run['cause'], string>> = {
  run: 'No input can be stored until then, so do not let it expire.',
  erase: 'The ids are remembered, so the next run erases those users in any case.',
};

/** Before a command reads or stores anything. Throws to refuse it. */
export async function auditLake(run: Run): Promise<void> {
  const { lost_commits, lost_erasures, lost_settings } = LAKE_CHECKS;
  // A run judges the tables' folders with the rest, so that it has stored what it read by then.
  const ofCommand = run.cause === 'run' ? { lost_commits, lost_erasures, lost_settings } : LAKE_CHECKS;
  const verdicts = await judge(run.cause === 'repair' ? { lost_erasures } : ofCommand, { run });
  enforce(run, verdicts, AFTER_A_REFUSAL[run.cause] ?? '');
}

/** Throws to refuse a run's commit. */
export async function auditDraft(run: Run, draft: DraftCommit, sqlChecks: readonly SqlCheck[]): Promise<Audited> {
  const evidence = gatherEvidence(run, draft);
  const wanted = sqlChecks.filter(({ name }) => severityOf(name, run.settings) !== 'off');
  const ofSql = await runSqlChecks(evidence, wanted);
  const ownChecks = Object.fromEntries(sqlChecks.map(({ name }) => [name, { test: () => ofSql.get(name)! }]));
  const verdicts = await judge({ ...CHECKS, ...ownChecks }, evidence);
  const forget = `${PROGRAM} forget --lake ${shellWord(run.lake.location)} --file PATH`;
  enforce(run, verdicts, `What has been read stays stored. To withdraw a file, remove it and run: ${forget}`);

  const accepted = { ...run.accepted };
  for (const { name, status, days = [] } of verdicts)
    if (status === 'accepted' && days.length > 0) accepted[name] = [...(accepted[name] ?? []), ...days].sort();
  return { accepted, checks: withLatestVerdicts(run.inspection.commit?.checks ?? [], verdicts.map(toResult)) };
}

async function judge<On extends { run: Run }>(
  checks: Record<string, { test: Test<On> }>,
  evidence: On,
): Promise<NamedVerdict[]> {
  const { settings } = evidence.run;
  const verdicts: NamedVerdict[] = [];
  for (const [name, { test }] of Object.entries(checks)) {
    const verdict = severityOf(name, settings) === 'off' ? skipped('It is off.') : await test(evidence, name);
    const status = verdict.status === 'failed' && isAccepted(name, settings) ? 'accepted' : verdict.status;
    verdicts.push({ ...verdict, name, status });
  }
  return verdicts;
}

const toResult = ({ name, status, detail }: NamedVerdict): CheckResult => ({ name, status, detail });

const describeFailure = ({ name, detail }: NamedVerdict): string => `The check ${name} failed: ${detail}`;

/** @param consequence What else follows from a refusal. */
function enforce(
  { settings, report, telemetry, lake }: Run,
  verdicts: readonly NamedVerdict[],
  consequence: string,
): void {
  const failures = verdicts.filter(({ status }) => status === 'failed');
  const refusing = failures.filter(({ name }) => severityOf(name, settings) === 'refuse');
  report.checks = verdicts.map(toResult);
  if (refusing.length === 0) {
    // Each finding has had a warning of its own.
    for (const verdict of failures) if (verdict.name !== 'findings') telemetry.warn(describeFailure(verdict));
    return;
  }

  const flags = refusing.map(({ name }) => `--accept ${shellWord(name)}`).join(' ');
  const others = refusing.flatMap(({ name }) => CHECKS[name]?.flag?.name ?? []);
  const alias = others.length === refusing.length ? ` (or ${[...new Set(others)].join(' ')})` : '';
  const advice = `Nothing was published. Mend the cause and run again, or add ${flags}${alias} to the same command to go on as it is.`;
  const message = [...refusing.map(describeFailure), advice, isDryRun(lake) ? '' : consequence].join(' ').trimEnd();
  const values = refusing.flatMap((verdict) => verdict.values ?? []);
  throw new RefusedError(message, refusing.some(({ isBroken }) => isBroken) ? 2 : 3, values);
}
