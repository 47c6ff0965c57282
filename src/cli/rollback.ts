import { Option } from 'commander';
import type { Rollback } from '../history/requests.js';
import type { FileList } from '../ledger/requests.js';
import { printable } from '../telemetry/log.js';
import { newRunReport } from '../telemetry/run-report.js';
import { flagsOfSetting } from '../telemetry/setting-flags.js';
import { countOf } from '../text.js';
import { describeChanges, listFiles } from './changes.js';
import { collect, defineCommand, JSON_OPTION, openLake, print } from './command.js';
import { modeOf, wholeOption } from './options.js';
import { printReport } from './reported.js';
import { withRunner } from './runner.js';

interface RollbackFlags {
  to: number;
  file?: string[];
  dryRun?: boolean;
  later?: boolean;
  json?: boolean;
}

export const rollback = defineCommand<RollbackFlags>({
  usage: 'rollback',
  summary: 'Make a new commit with the rows of an earlier one. It needs no input.',
  settings: ['lake', 'workers', 'checks.accept', 'lock.waitSeconds'],
  options: [
    wholeOption('--to <commit>', 'The commit to go back to, as log lists it.', 1).makeOptionMandatory(),
    new Option(
      '--file <path>',
      'Take back only what became of this file, or of those in this folder; may be repeated.',
    ).argParser(collect),
    new Option('--dry-run', 'Say what would change, and write nothing.').conflicts('later'),
    new Option('--later', 'Only record the request, and leave the work to the next run.'),
    JSON_OPTION,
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
    else print(describe(result));
  },
});

function describe({ mode, lake, to, commit, changes, setAside, broughtBack, settings }: Rollback): string {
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
