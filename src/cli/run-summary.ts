import { sumOf } from '../collections.js';
import type { DryRun } from '../controller/dry-run.js';
import { describeFinding } from '../telemetry/findings.js';
import { printable } from '../telemetry/log.js';
import type { CheckResult, RunReport } from '../telemetry/run-report.js';
import { PROGRAM, shellWord } from '../telemetry/shell.js';
import type { TableSizes } from '../telemetry/table-sizes.js';
import { countOf, formatBytes, formatCount, formatSeconds } from '../text.js';
import { describeChanges, describePending } from './changes.js';
import { grid } from './grid.js';

export function tableGrid(tables: Record<string, TableSizes>): string {
  const formats = Object.keys(Object.values(tables)[0]!.formats);
  const head = formats.length > 1 ? formats.flatMap((name) => [`${name} files`, 'size']) : ['files', 'size'];
  const lines = Object.entries(tables).map(([name, table]) => [
    name,
    formatCount(table.rows),
    ...Object.values(table.formats).flatMap(({ files, bytes }) => [formatCount(files), formatBytes(bytes)]),
  ]);
  return grid(['table', 'rows', ...head], lines, (column) => column > 0);
}

export function summarizeRun(report: RunReport): string {
  const { output, commit, durationMs, tables, records, plays, files, missingInput } = report;
  const erased = records.erased > 0 ? `, ${formatCount(records.erased)} erased` : '';
  const expired = records.expired > 0 ? `, ${formatCount(records.expired)} expired` : '';
  const excluded = records.excluded > 0 ? `, ${formatCount(records.excluded)} excluded` : '';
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
      `${formatCount(records.duplicates)} duplicates, ${formatCount(records.rejected)} rejected${erased}${expired}${excluded}`,
    ...(withoutTime > 0 ? [`Events   ${formatCount(withoutTime)} left out, as they have no usable time`] : []),
    `Plays    ${formatCount(plays.matched)} of ${formatCount(tables.songplays!.rows)} matched to a song`,
    `Files    ${formatCount(files.read)} parsed, ${formatCount(files.reused)} reused, ${formatCount(files.skipped)} skipped${kept}`,
    '',
    'Try next:',
    `  ${PROGRAM} ask --lake ${lake} top-songs`,
    `  ${PROGRAM} report --lake ${lake} --out report.html`,
  ].join('\n');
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

export function summarizePlan(plan: DryRun): string {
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
