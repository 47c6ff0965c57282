// The command `run`, and the summaries that it prints of a run and of a dry run.
import { Option } from 'commander';
import { sumOf } from '../collections.js';
import { SETTINGS } from '../config/schema.js';
import type { DryRun } from '../controller/dry-run.js';
import { toFailure } from '../errors.js';
import { printable } from '../telemetry/log.js';
import { type CheckResult, describeFinding, newRunReport, type RunReport } from '../telemetry/run-report.js';
import { PROGRAM, shellWord } from '../telemetry/shell.js';
import { countOf, formatBytes, formatCount, formatSeconds } from '../text.js';
import { type Context, defineCommand, JSON_OPTION } from './command.js';
import { describeChanges, describePending, grid, print, tableGrid } from './printing.js';
import { printReport, reported } from './reported.js';
import { withRunner } from './runner.js';

interface RunFlags {
  json?: boolean;
  dryRun?: boolean;
}

export const run = defineCommand<RunFlags>({
  usage: 'run',
  summary: 'Turn song and log JSON into Parquet tables. The lake remembers its settings, so --lake is enough later.',
  settings: [...SETTINGS].flatMap(([key, { flag, topic }]) => (flag && topic !== 'Kafka' && key !== 'lake' ? key : [])),
  leading: {
    'Input and output:': ['input', 'output', 'songs', 'logs'],
    'Tables:': ['formats', 'events', 'columns'],
    'Options:': ['checks.accept', 'full'],
  },
  options: [new Option('--dry-run', 'Print the plan and write nothing.'), JSON_OPTION],
  examples: [
    'run --input data --output lake',
    'run --lake lake',
    'run --input s3://sparkify/raw --output s3://sparkify/lake --song-partitions year',
    'run --input data --output lake --events --column users.registered_at:timestamp=registration',
    'run --input data --output lake --checks refuse --check no_negative_durations.sql --exclude-user 7',
    'run --songs song_data.zip --logs raw/listen_events --output lake --dry-run',
  ],
  action: (context) => (context.options.dryRun ? printPlan(context) : runJob(context)),
  onRefusal: printFailure,
});

async function runJob(context: Context<RunFlags>): Promise<void> {
  // A replacement controller has its Job's id, and so finds the work that the first one staged.
  const { runner: where, kubernetes } = context.settings;
  const report = newRunReport((where === 'kubernetes' && kubernetes.ownerUid) || undefined);
  const job = (): Promise<void> =>
    withRunner(context, async (runner) => {
      const { runPipeline } = await import('../controller/run.js');
      await runPipeline({ ...context, runner, report });
    });
  await reported(context, report, job, summarizeRun);
}

async function printPlan({ stores, settings, options }: Context<RunFlags>): Promise<void> {
  const { planRun } = await import('../controller/dry-run.js');
  try {
    const plan = await planRun(stores, settings);
    print(options.json ? JSON.stringify(plan) : summarizePlan(plan));
  } catch (error) {
    printFailure(options, error);
    throw error;
  }
}

function printFailure({ json }: RunFlags, error: unknown): void {
  if (json) printReport({ ...newRunReport(), error: toFailure(error) });
}

function summarizeRun(report: RunReport): string {
  const { output, commit, durationMs, tables, records, plays, files, missingInput } = report;
  const leftOut = (['erased', 'expired', 'excluded'] as const)
    .filter((reason) => records[reason] > 0)
    .map((reason) => `, ${formatCount(records[reason])} ${reason}`);
  const { withoutTime } = report.events;
  const kept = missingInput.keptFiles > 0 ? `, ${formatCount(missingInput.keptFiles)} gone and kept` : '';
  const isUnchanged = report.stagesMs.publish === undefined;
  const lake = shellWord(output);
  return [
    isUnchanged
      ? `${printable(output)} is up to date at commit ${commit}, after ${formatSeconds(durationMs)}.`
      : `Published commit ${commit} of ${printable(output)} in ${formatSeconds(durationMs)}.`,
    ...(isUnchanged ? [] : describeChanges(report.changes)),
    `Checks   ${summarizeChecks(report.checks)}`,
    '',
    'In the whole lake:',
    '',
    tableGrid(tables),
    '',
    `Records  ${formatCount(records.read)} read: ${formatCount(records.used)} used, ${formatCount(records.notPlays)} not plays, ` +
      `${formatCount(records.duplicates)} duplicates, ${formatCount(records.rejected)} rejected${leftOut.join('')}`,
    ...(withoutTime > 0 ? [`Events   ${formatCount(withoutTime)} left out, as they have no usable time`] : []),
    `Plays    ${formatCount(plays.matched)} of ${formatCount(tables.songplays!.rows)} matched to a song`,
    `Matched  ${describeMatches(plays.matchedBy, tables.songplays!.rows)}`,
    `Files    ${formatCount(files.read)} parsed, ${formatCount(files.reused)} reused, ${formatCount(files.skipped)} skipped${kept}`,
    '',
    'Try next:',
    `  ${PROGRAM} ask --lake ${lake} top-songs`,
    `  ${PROGRAM} report --lake ${lake} --out report.html`,
  ].join('\n');
}

/** Such as "61.0% by id, 0.0% by correction, 4.9% by title, 20.1% by artist, 14.0% not at all". */
function describeMatches(matchedBy: RunReport['plays']['matchedBy'], plays: number): string {
  const share = (count: number): string => `${((100 * count) / Math.max(1, plays)).toFixed(1)}%`;
  const ways = Object.entries(matchedBy).map(([kind, count]) => `${share(count)} by ${kind}`);
  return [...ways, `${share(plays - sumOf(Object.values(matchedBy), (count) => count))} not at all`].join(', ');
}

/** Such as "1 failed (volume), 5 passed, 1 skipped". */
function summarizeChecks(checks: readonly CheckResult[]): string {
  return (['failed', 'accepted', 'passed', 'skipped'] as const)
    .flatMap((status) => {
      const names = checks.filter((check) => check.status === status).map(({ name }) => printable(name));
      const isNamed = status === 'failed' || status === 'accepted';
      return names.length === 0 ? [] : `${names.length} ${status}${isNamed ? ` (${names.join(', ')})` : ''}`;
    })
    .join(', ');
}

function summarizePlan(plan: DryRun): string {
  const { input, output, files, skipped, slices } = plan;
  const rows = slices.map(({ kind, input, bytes, isReused }) => [
    kind,
    isReused ? 'reuse' : 'parse',
    formatBytes(bytes),
    input,
  ]);
  return [
    `Found ${countOf(files, 'file')} in ${printable(input.join(' and '))}, and skipped ${formatCount(skipped)}. The plan for ${printable(output)}:`,
    '',
    grid(['slice', 'plan', 'size', 'input'], rows, (column) => column === 2),
    '',
    ...notesOn(plan).map(printable),
    'Reducers are planned from what the mappers find. Nothing was written.',
  ].join('\n');
}

function notesOn({ warnings, findings, missingInput, pending }: DryRun): string[] {
  const unlisted = sumOf(Object.values(findings.byKind), (count) => count) - findings.first.length;
  const gone = `Gone since the last run, with the policy ${missingInput.policy}: ${countOf(missingInput.files, 'file')}`;
  const notes = [
    ...describePending(pending),
    ...warnings,
    ...findings.first.map(describeFinding),
    ...(unlisted > 0 ? [`That list is cut at ${findings.first.length}; there are ${formatCount(unlisted)} more.`] : []),
    ...(missingInput.files > 0 ? [`${gone}, such as ${missingInput.first[0]}.`] : []),
  ];
  return notes.length > 0 ? [...notes, ''] : [];
}
