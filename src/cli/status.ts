import { formatCount, formatCounts, formatSeconds, sumOf } from '../counts.js';
import { describeHolder } from '../lake/holder.js';
import { readStatus, type Status } from '../lake/status.js';
import { printable } from '../telemetry/log.js';
import type { DrainReport, RunReport } from '../telemetry/report.js';
import { defineCommand, JSON_OPTION, openLake, print } from './command.js';
import { grid } from './grid.js';
import { tableGrid } from './run-summary.js';

export const status = defineCommand<{ json?: boolean }>({
  usage: 'status',
  summary: 'Show what is published, who holds the lock, and recent runs.',
  settings: ['lake'],
  options: [JSON_OPTION],
  examples: ['status --lake lake', 'status --lake s3://sparkify/lake --json'],
  async action(context) {
    const found = await readStatus(await openLake(context));
    print(context.options.json ? JSON.stringify(found) : describe(found));
  },
});

function describe({ commit, lock, runs }: Status): string {
  const state = commit?.isPublished ? 'is published' : 'is not all in place yet; the next run finishes it';
  const failure = runs[0]?.error;
  return [
    commit
      ? `Commit ${commit.number} of ${commit.createdAt} ${state}.\n\n${tableGrid(commit.tables)}`
      : 'No tables are published.',
    lock ? `The lock is held by ${printable(describeHolder(lock))}.` : 'Nobody holds the lock.',
    runs.length === 0
      ? 'No run has ended here yet.'
      : grid(
          ['started', 'command', 'outcome', 'took', 'rows', 'rejects'],
          runs.map(rowOf),
          (column) => column === 3 || column === 4,
        ),
    ...(failure ? [`The last run failed: ${printable(failure.message)}`] : []),
  ].join('\n\n');
}

function rowOf(report: RunReport | DrainReport): string[] {
  const { startedAt, command, status, error, durationMs, rejects } = report;
  const rows =
    report.command === 'run'
      ? sumOf(Object.values(report.tables), ({ rows }) => rows)
      : sumOf(Object.values(report.topics), ({ messages }) => messages);
  const outcome = error ? `${status} (exit ${error.exitCode})` : status;
  return [
    startedAt.replace(/\.\d+/, ''),
    command,
    outcome,
    formatSeconds(durationMs),
    formatCount(rows),
    formatCounts(rejects.byReason) || 'none',
  ];
}
