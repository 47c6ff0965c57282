// The commands that show and change a lake's past: `log`, `rollback`, `forget` and `verify`.
import { Option } from 'commander';
import type { EditMode } from '../controller/context.js';
import { DataError } from '../errors.js';
import type { Forgetting, Rollback } from '../history/requests.js';
import type { Verification } from '../history/verify/verify.js';
import { repairAdvice } from '../ledger/commits/own-files.js';
import type { FileList } from '../ledger/requests.js';
import { readLog } from '../publish/log.js';
import { printable } from '../telemetry/log.js';
import { newRunReport } from '../telemetry/run-report.js';
import { flagsOfSetting } from '../telemetry/shell.js';
import { countOf, formatCount } from '../text.js';
import { collect, defineCommand, JSON_OPTION, modeOf, openLake, wholeOption } from './command.js';
import { describeChanges, grid, listFiles, partitionsIn, playsChangedBy, print } from './printing.js';
import { printReport } from './reported.js';
import { withRunner } from './runner.js';

export const log = defineCommand<{ since: number; json?: boolean }>({
  usage: 'log',
  summary: 'List the commits, newest first, with what each one changed.',
  settings: ['lake'],
  options: [wholeOption('--since <commit>', 'Only the commits after this one.', 0).default(0), JSON_OPTION],
  examples: ['log --lake lake', 'log --lake s3://sparkify/lake --since 41 --json'],
  async action(context) {
    const commits = await readLog(await openLake(context), context.options.since);
    if (context.options.json) return print(JSON.stringify(commits));
    const rows = commits.map(({ commit, createdAt, cause, restores, changes }) => [
      String(commit),
      createdAt.replace(/\.\d+/, ''),
      restores ? `${cause} to ${restores}` : cause,
      changes.days.length > 0 ? playsChangedBy(changes) : '',
      partitionsIn(changes) || 'nothing',
    ]);
    print(grid(['commit', 'time', 'cause', 'plays', 'changed'], rows, (column) => column === 0 || column === 3));
  },
});

interface EditFlags {
  file?: string[];
  dryRun?: boolean;
  later?: boolean;
  json?: boolean;
}

const EDIT_SETTINGS = ['lake', 'workers', 'checks.accept', 'lock.waitSeconds'];

const EDIT_OPTIONS = [
  new Option('--dry-run', 'Say what would change, and write nothing.').conflicts('later'),
  new Option('--later', 'Only record the request, and leave the work to the next run.'),
  JSON_OPTION,
];

const fileOption = (help: string): Option => new Option('--file <path>', `${help} Repeatable.`).argParser(collect);

export const rollback = defineCommand<EditFlags & { to: number }>({
  usage: 'rollback',
  summary: 'Make a new commit with the rows of an earlier one. It needs no input.',
  settings: EDIT_SETTINGS,
  options: [
    wholeOption('--to <commit>', 'The commit to go back to, as log lists it.', 1).makeOptionMandatory(),
    fileOption('Take back only what became of this file or folder.'),
    ...EDIT_OPTIONS,
  ],
  examples: [
    'rollback --lake lake --to 41 --dry-run',
    'rollback --lake s3://sparkify/lake --to 41 --file s3://sparkify/raw/log_data/2018/11/2018-11-30-events.json --later',
  ],
  async action(context) {
    const { to, file: paths = [], json } = context.options;
    const { rollBack } = await import('../history/requests.js');
    const lake = await openLake(context);
    const request = { to, paths, mode: modeOf(context.options) };
    const report = newRunReport();
    const result = await withRunner(context, (runner) => rollBack({ ...context, runner, report }, lake, request));
    if (json) printReport({ command: 'rollback', status: 'succeeded', ...result, warnings: report.warnings });
    else print(describeRollback(result));
  },
});

function describeRollback({ mode, lake, to, commit, changes, setAside, broughtBack, settings }: Rollback): string {
  const opening = {
    now: `Published commit ${commit} of ${printable(lake)}, which goes back to commit ${to}.`,
    later: `The next run takes ${printable(lake)} back to commit ${to}. Nothing is changed yet.`,
    dryRun: `This is what a rollback of ${printable(lake)} to commit ${to} would do. Nothing was changed.`,
  }[mode];
  const section = (title: string, list: FileList): string[] =>
    list.files === 0
      ? []
      : ['', `${title}: ${countOf(list.files, 'file')} with ${countOf(list.rows, 'record')}`, ...listFiles(list)];
  const restored = Object.entries(settings)
    .flatMap(([key, value]) => (value === null ? `--unset ${key}` : flagsOfSetting(key, value)))
    .map((flag) => `  ${flag}`);
  return [
    opening,
    ...(changes ? ['', ...describeChanges(changes)] : []),
    ...section('Set aside, until they change or run --readmit names them', setAside),
    ...section('Brought back', broughtBack),
    ...(restored.length > 0 ? ['', 'Settings that go back too, unless a later run gives others:', ...restored] : []),
  ].join('\n');
}

export const forget = defineCommand<EditFlags & { file: string[] }>({
  usage: 'forget',
  summary: 'Withdraw the rows of files that are gone from the input.',
  settings: EDIT_SETTINGS,
  options: [fileOption('Where a file was, or a folder above it.').makeOptionMandatory(), ...EDIT_OPTIONS],
  examples: ['forget --lake s3://sparkify/lake --file s3://sparkify/raw/log_data/2018'],
  async action(context) {
    const { options } = context;
    const { forgetFiles } = await import('../history/requests.js');
    const lake = await openLake(context);
    const request = { paths: options.file, mode: modeOf(options) };
    const found = await withRunner(context, (runner) =>
      forgetFiles({ ...context, runner, report: newRunReport() }, lake, request),
    );
    print(options.json ? JSON.stringify(found) : describeForgetting(found, request.mode));
  },
});

function describeForgetting(found: Forgetting, mode: EditMode): string {
  const { files, rows, presentFiles, commit } = found;
  const what = `${countOf(files, 'file')} with ${countOf(rows, 'row')} of plays or songs`;
  const undo = commit === undefined ? 'run --readmit' : `rollback --to ${commit - 1}`;
  const opening = {
    now: `Withdrew ${what}.${files > 0 ? ` For undo.days, ${undo} takes that back.` : ''}`,
    later: `The next run withdraws ${what}. A rollback can take that back for undo.days.`,
    dryRun: `Nothing was changed. This would withdraw ${what}.`,
  }[mode];
  const present = `The input still has ${countOf(presentFiles, 'file')} there. Such a file is not withdrawn: remove it first.`;
  return [opening, ...listFiles(found), ...(presentFiles > 0 ? [present] : [])].join('\n');
}

const LISTED = 100;

export const verify = defineCommand<{ repair?: boolean; json?: boolean }>({
  usage: 'verify',
  summary: "Check every file of the tables and of the job's against its checksum.",
  settings: ['lake', 'workers', 'overwrite', 'read.playPages', 'lock.waitSeconds'],
  options: [new Option('--repair', 'Mend the damage, and say what cannot be restored.'), JSON_OPTION],
  examples: ['verify --lake lake', 'verify --lake s3://sparkify/lake --repair'],
  async action(context) {
    const { repairLake, verifyLake } = await import('../history/verify/verify.js');
    const lake = await openLake(context);
    const report = newRunReport();
    const result = context.options.repair
      ? await withRunner(context, (runner) => repairLake({ ...context, runner, report }, lake))
      : await verifyLake(lake, context.signal);
    const { damage, isRepaired } = result;
    const isWhole = isRepaired || damage.length === 0;
    const status = isWhole ? 'succeeded' : 'failed';
    if (context.options.json) printReport({ command: 'verify', status, ...result, warnings: report.warnings });
    else print(describeDamage(result));
    if (isWhole) return;
    const others = damage.length > 1 ? `, and ${countOf(damage.length - 1, 'more file')} too` : '';
    throw new DataError(`${damage[0]!.file} ${damage[0]!.problem}${others}. ${repairAdvice(lake)}`);
  },
});

function describeDamage({ lake, commit, files, damage, isRepaired }: Verification): string {
  const lines = damage.slice(0, LISTED).map(({ file, problem }) => `${file} ${problem}.`);
  if (damage.length > LISTED) lines.push(`So are ${formatCount(damage.length - LISTED)} more, which --json lists.`);
  if (damage.length === 0) lines.push(`${lake} is whole at commit ${commit}. Checked ${countOf(files, 'file')}.`);
  else if (isRepaired) lines.push(`${lake} is consistent again, at commit ${commit}.`);
  return lines.map(printable).join('\n');
}
