// The commands that show and change a lake's past: `log`, `rollback`, `forget` and `verify`.
import { Option } from 'commander';
import * as commands from '../api/commands.js';
import type { EditMode } from '../controller/context.js';
import type { Forgetting, Rollback } from '../history/requests.js';
import type { Verification } from '../history/verify/verify.js';
import type { FileList } from '../ledger/requests.js';
import { printable } from '../telemetry/log.js';
import { flagsOfSetting } from '../telemetry/shell.js';
import { countOf, formatCount } from '../text.js';
import { collect, defineCommand, JSON_OPTION, wholeOption } from './command.js';
import { describeChanges, grid, listFiles, partitionsIn, playsChangedBy, print, printOutcome } from './printing.js';

export const log = defineCommand<{ since: number; json?: boolean }>({
  usage: 'log',
  summary: 'List the commits, newest first, with what each one changed.',
  settings: ['lake'],
  options: [wholeOption('--since <commit>', 'Only the commits after this one.', 0).default(0), JSON_OPTION],
  examples: ['log --lake lake', 'log --lake s3://sparkify/lake --since 41 --json'],
  async action(context) {
    const commits = await commands.log(context, context.options);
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
  action(context) {
    const { options } = context;
    return printOutcome(options, commands.rollback(context, { ...options, files: options.file }), describeRollback);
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
  action(context) {
    const { options } = context;
    return printOutcome(options, commands.forget(context, { ...options, files: options.file }), describeForgetting);
  },
});

function describeForgetting(found: Forgetting & { mode: EditMode }): string {
  const { mode, files, rows, presentFiles, commit } = found;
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
  action: (context) => printOutcome(context.options, commands.verify(context, context.options), describeDamage),
});

function describeDamage({ lake, commit, files, damage, isRepaired }: Verification): string {
  const lines = damage.slice(0, LISTED).map(({ file, problem }) => `${file} ${problem}.`);
  if (damage.length > LISTED) lines.push(`So are ${formatCount(damage.length - LISTED)} more, which --json lists.`);
  if (damage.length === 0) lines.push(`${lake} is whole at commit ${commit}. Checked ${countOf(files, 'file')}.`);
  else if (isRepaired) lines.push(`${lake} is consistent again, at commit ${commit}.`);
  return lines.map(printable).join('\n');
}
