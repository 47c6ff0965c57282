// The command `run`, and the summaries that it prints of a run and of a dry run.
import { Option } from 'commander';
import * as commands from '../api/commands.js';
import { sumOf } from '../collections.js';
import { SETTINGS } from '../config/schema.js';
import { toFailure } from '../errors.js';
import { printable } from '../telemetry/log.js';
import { type CheckResult, newRunReport, type Preview, type RunReport } from '../telemetry/run-report.js';
import { PROGRAM, shellWord } from '../telemetry/shell.js';
import { formatCount, formatSeconds } from '../text.js';
import { defineCommand, JSON_OPTION } from './command.js';
import { describeChanges, grid, printJson, printOutcome, signed, tableGrid } from './printing.js';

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
  options: [new Option('--dry-run', 'Show what would change, and change nothing.'), JSON_OPTION],
  examples: [
    'run --input data --output lake',
    'run --lake lake',
    'run --input s3://sparkify/raw --output s3://sparkify/lake --song-partitions year',
    'run --input data --output lake --events --column users.registered_at:timestamp=registration',
    'run --input data --output lake --checks refuse --check no_negative_durations.sql --exclude-user 7',
    'run --songs song_data.zip --logs raw/listen_events --output lake --dry-run',
  ],
  action: (context) => printOutcome(context.options, commands.run(context, context.options), summarize),
  onRefusal({ json }, error) {
    if (json) printJson({ ...newRunReport(), error: toFailure(error) });
  },
});

function summarize(report: RunReport): string | undefined {
  if (report.preview) return summarizePreview(report, report.preview);
  return report.error ? undefined : summarizeRun(report);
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

const PREVIEWED_DAYS = 100;

function summarizePreview(report: RunReport, { settings, columns, rows }: Preview): string {
  const { output, commit, error, changes, checks } = report;
  const section = (title: string, lines: readonly string[]): string[] =>
    lines.map((line, index) => `${(index === 0 ? title : '').padEnd(8)} ${printable(line)}`);
  const changedColumns = [...columns.removed.map((name) => `- ${name}`), ...columns.added.map((name) => `+ ${name}`)];
  const counts = Object.entries(rows).map(([table, { before, after }]) => [
    table,
    formatCount(before),
    formatCount(after),
    signed(after - before),
  ]);
  return [
    error
      ? `A run on ${printable(output)} would fail, and so would not publish these changes.`
      : `This is what a run would change in ${printable(output)}.`,
    '',
    ...section('Settings', settings.length > 0 ? settings : ['as before']),
    // All the columns of a new lake are new.
    ...(commit ? section('Columns', changedColumns.length > 0 ? changedColumns : ['as before']) : []),
    ...describeChanges(changes, PREVIEWED_DAYS),
    ...section('Checks', checks.length > 0 ? [summarizeChecks(checks)] : []),
    '',
    grid(['table', 'rows now', 'rows then', 'change'], counts, (column) => column > 0),
    '',
    'It was a dry run, so the lake is as it was.',
  ].join('\n');
}
