import { countOf, formatBytes, formatCount, formatSeconds, sumOf } from '../counts.js';
import type { DryRun } from '../pipeline/dry-run.js';
import { printable } from '../telemetry/log.js';
import type { RunReport } from '../telemetry/report.js';
import { grid } from './grid.js';
import { PROGRAM, shellWord } from './shell.js';

export function tableGrid(tables: Record<string, { rows: number; files: number; bytes: number }>): string {
  const rows = Object.entries(tables).map(([name, { rows, files, bytes }]) => [
    name,
    formatCount(rows),
    formatCount(files),
    formatBytes(bytes),
  ]);
  return grid(['table', 'rows', 'files', 'size'], rows, (column) => column > 0);
}

export function summarizeRun({ output, commit, durationMs, tables, records, plays, files }: RunReport): string {
  const isUnchanged = sumOf(Object.values(tables), ({ filesWritten }) => filesWritten) === 0;
  const lake = shellWord(output);
  return [
    isUnchanged
      ? `${printable(output)} is up to date at commit ${commit}, after ${formatSeconds(durationMs)}.`
      : `Published commit ${commit} of ${printable(output)} in ${formatSeconds(durationMs)}.`,
    '',
    tableGrid(tables),
    '',
    `Records  ${formatCount(records.read)} read: ${formatCount(records.used)} used, ${formatCount(records.notPlays)} not plays, ` +
      `${formatCount(records.duplicates)} duplicates, ${formatCount(records.rejected)} rejected`,
    `Plays    ${formatCount(plays.matched)} of ${formatCount(tables.songplays.rows)} matched to a song`,
    `Files    ${formatCount(files.read)} parsed, ${formatCount(files.reused)} reused, ${formatCount(files.skipped)} skipped`,
    '',
    'Try next:',
    `  ${PROGRAM} ask --lake ${lake} top-songs`,
    `  ${PROGRAM} report --lake ${lake} --out report.html`,
  ].join('\n');
}

export function summarizePlan({ input, output, files, skipped, slices }: DryRun): string {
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
    'Reducers are planned from what the mappers find. Nothing was written.',
  ].join('\n');
}
