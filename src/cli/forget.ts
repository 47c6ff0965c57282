import { Option } from 'commander';
import type { EditMode } from '../controller/context.js';
import type { Forgetting } from '../history/requests.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf } from '../text.js';
import { listFiles } from './changes.js';
import { collect, defineCommand, JSON_OPTION, openLake, print } from './command.js';
import { modeOf } from './options.js';
import { withRunner } from './runner.js';

const FILE_OPTION = new Option('--file <path>', 'Where a file was, or a folder above it; may be repeated.')
  .argParser(collect)
  .makeOptionMandatory();

export const forget = defineCommand<{ file: string[]; dryRun?: boolean; later?: boolean; json?: boolean }>({
  usage: 'forget',
  summary: 'Withdraw the rows of files that are gone from the input.',
  settings: ['lake', 'workers', 'checks.accept', 'lock.waitSeconds'],
  options: [
    FILE_OPTION,
    new Option('--dry-run', 'List the files that would go, and write nothing.').conflicts('later'),
    new Option('--later', 'Only record the request, and leave the work to the next run.'),
    JSON_OPTION,
  ],
  examples: ['forget --lake s3://sparkify/lake --file s3://sparkify/raw/log_data/2018'],
  async action(context) {
    const { options } = context;
    const { forgetFiles } = await import('../history/requests.js');
    const lake = await openLake(context);
    const request = { paths: options.file, mode: modeOf(options) };
    const found = await withRunner(context, (runner) =>
      forgetFiles({ ...context, runner, report: newRunReport() }, lake, request),
    );
    print(options.json ? JSON.stringify(found) : describe(found, request.mode));
  },
});

function describe(found: Forgetting, mode: EditMode): string {
  const { files, rows, presentFiles, commit } = found;
  const what = `${countOf(files, 'file')} with ${countOf(rows, 'stored record')}`;
  const undo = commit === undefined ? 'run --readmit' : `rollback --to ${commit - 1}`;
  const opening = {
    now: `Withdrew ${what}.${files > 0 ? ` For undo.days, ${undo} takes that back.` : ''}`,
    later: `The next run withdraws ${what}. A rollback can take that back for undo.days.`,
    dryRun: `Nothing was changed. This would withdraw ${what}.`,
  }[mode];
  const present = `The input still has ${countOf(presentFiles, 'file')} there. Such a file is not withdrawn: remove it first.`;
  return [opening, ...listFiles(found), ...(presentFiles > 0 ? [present] : [])].join('\n');
}
