// The command `status`, and the paragraphs in which it describes a lake.
import * as commands from '../api/commands.js';
import { sumOf } from '../collections.js';
import type { Remembered } from '../config/remembered.js';
import type { CommitStatus, Status } from '../history/status.js';
import type { MissingFiles } from '../ledger/commits/commit.js';
import { describeHolder } from '../ledger/commits/lock.js';
import type { FileList } from '../ledger/requests.js';
import { FORMATS } from '../publish/formats.js';
import { printable } from '../telemetry/log.js';
import type { DrainReport } from '../telemetry/report.js';
import type { CheckResult, RunReport } from '../telemetry/run-report.js';
import { flagsOfSetting } from '../telemetry/shell.js';
import { countOf, formatBytes, formatCounts, formatSeconds } from '../text.js';
import { defineCommand, JSON_OPTION } from './command.js';
import { describePending, grid, playsChangedBy, print, tableGrid, tagGrid } from './printing.js';

export const status = defineCommand<{ json?: boolean }>({
  usage: 'status',
  summary: 'Show what is published, who holds the lock, and recent runs.',
  settings: ['lake'],
  options: [JSON_OPTION],
  examples: ['status --lake lake', 'status --lake s3://sparkify/lake --json'],
  async action(context) {
    const found = await commands.status(context);
    print(context.options.json ? JSON.stringify(found) : describe(found));
  },
});

function describe(status: Status): string {
  const { commit, missingInput, remembered, events, erasedUsers, lock, runs, pending } = status;
  const state = commit?.isPublished ? 'is published' : 'is not all in place yet; the next run finishes it';
  const failure = runs[0]?.error;
  return [
    commit
      ? `Commit ${commit.number} of ${commit.createdAt} ${state}.\n\n${tableGrid(commit.tables)}`
      : 'No tables are published.',
    ...(commit ? [...describeVersions(commit), `rollback can go back to commit ${commit.oldestRestorable}.`] : []),
    ...(status.tags.length > 0 ? [tagGrid(status.tags)] : []),
    ...describePending(pending),
    ...describeWaiting(status.waiting),
    ...(missingInput ? [describeMissing(missingInput)] : []),
    ...(commit ? [describeEvents(events), describeRemembered(remembered)] : []),
    ...(erasedUsers > 0 ? [`Erased, and kept out: ${countOf(erasedUsers, 'user')}.`] : []),
    ...(commit?.undeletedFiles ? [describeUndeleted(commit.undeletedFiles)] : []),
    lock ? `The lock is held by ${printable(describeHolder(lock))}.` : 'Nobody holds the lock.',
    describeRuns(runs),
    ...describeChecks(status.checks),
    ...(failure ? [`The last run failed: ${printable(failure.message)}`] : []),
  ].join('\n\n');
}

const describeUndeleted = (files: number): string =>
  `The catalogue is behind, so old versions with ${countOf(files, 'file')} are not deleted yet, and may hold erased data. ` +
  'The next run that can update the catalogue deletes them.';

function describeWaiting({ files, rows, first }: FileList): string[] {
  if (files === 0) return [];
  const example = printable(first.at(-1) ?? '');
  return [
    `Pending, as the run that read them was refused: ${countOf(files, 'file')} with ${countOf(rows, 'record')}, such as ${example}.`,
  ];
}

function describeChecks(checks: readonly CheckResult[]): string[] {
  const rows = checks.map(({ name, status, detail }) => [name, status, detail]);
  return rows.length === 0
    ? []
    : ['The latest verdict of each check:', grid(['check', 'status', 'detail'], rows, () => false)];
}

function describeVersions(commit: CommitStatus): string[] {
  return FORMATS.flatMap(({ name, title, oldVersions }) => {
    const status = commit[name];
    if (!status) return [];
    return (
      `The formats are ${commit.formats}, and this is ${title} ${oldVersions!.term} ${status.version}. Old ${oldVersions!.term}s stay for ` +
      `${countOf(status.retainDays, 'day')}, and --at goes back to commit ${status.oldestCommit}. ` +
      `They take ${formatBytes(status.oldBytes)} beside the current files, and the metadata takes ${formatBytes(status.metadataBytes)}.`
    );
  });
}

function describeMissing({ keeps, kept, held, setAside }: NonNullable<Status['missingInput']>): string {
  const lineOf = (state: string, { files, rows, folders }: MissingFiles): string[] => {
    const where = printable(folders.join(', '));
    return files === 0 ? [] : [`${state}: ${countOf(files, 'file')} with ${countOf(rows, 'record')}, from ${where}`];
  };
  return [
    keeps ? 'The lake keeps the rows of input files that go.' : 'The lake drops the rows of input files that go.',
    ...lineOf('Kept', kept),
    ...lineOf('Dropped, and still stored for a run with --missing-input keep', held),
    ...lineOf('Set aside by a rollback', setAside),
  ].join('\n');
}

function describeEvents(events: Status['events']): string {
  if (!events) return 'The lake has no event with all its fields yet.';
  return `The lake stores ${countOf(events.count, 'event')} with all their fields. Events are complete from ${events.completeFrom}.`;
}

function describeRemembered(remembered: Remembered): string {
  const flags = Object.entries(remembered)
    .flatMap(([key, value]) => flagsOfSetting(key, value))
    .map((flag) => `  ${flag}`);
  return flags.length === 0 ? 'The lake remembers no settings.' : ['The lake remembers:', ...flags].join('\n');
}

function describeRuns(runs: Status['runs']): string {
  if (runs.length === 0) return 'No run has ended here yet.';
  const rows = runs.map((report) => [
    report.startedAt.replace(/\.\d+/, ''),
    report.command,
    report.error ? `${report.status} (exit ${report.error.exitCode})` : report.status,
    formatSeconds(report.durationMs),
    describeGrowth(report),
    formatCounts(report.rejects.byReason) || 'none',
  ]);
  const head = ['started', 'command', 'outcome', 'took', 'change', 'rejects'];
  return grid(head, rows, (column) => column === 3 || column === 4);
}

function describeGrowth(report: RunReport | DrainReport): string {
  if (report.command === 'run') return 'changes' in report ? `${playsChangedBy(report.changes)} plays` : 'unknown';
  const messages = sumOf(Object.values(report.topics), (topic) => topic.messages);
  return `+${countOf(messages, 'message')}`;
}
