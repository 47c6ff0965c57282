import { Option } from 'commander';
import { uniqueName } from '../identity/digests.js';
import { withLock } from '../lake/lock.js';
import type { Forgetting } from '../stored-rows/forget.js';
import { countOf } from '../text/format.js';
import { listFiles } from './changes.js';
import { collect, defineCommand, JSON_OPTION, openLake, print } from './command.js';

const FILE_OPTION = new Option('--file <path>', 'Where a file was, or a folder above it; may be repeated.')
  .argParser(collect)
  .makeOptionMandatory();

export const forget = defineCommand<{ file: string[]; dryRun?: boolean; json?: boolean }>({
  usage: 'forget',
  summary: 'Withdraw kept files from the lake, from the next run on.',
  settings: ['lake', 'lock.waitSeconds'],
  options: [FILE_OPTION, new Option('--dry-run', 'List the files that would go, and write nothing.'), JSON_OPTION],
  examples: ['forget --lake s3://sparkify/lake --file s3://sparkify/raw/log_data/2018'],
  async action(context) {
    const { settings, options, log, signal } = context;
    const { forgetFiles, readStoredState } = await import('../stored-rows/forget.js');
    const lake = await openLake(context);
    await readStoredState(lake); // Leaves no lock in a place that is not a lake.
    const lock = { settings: settings.lock, runId: uniqueName(), log, signal };
    const forget = (): Promise<Forgetting> => forgetFiles(lake, options.file, { isDryRun: options.dryRun });
    const found = await (options.dryRun ? forget() : withLock(lake, lock, forget));
    print(options.json ? JSON.stringify(found) : describe(found, options.dryRun === true));
  },
});

function describe(found: Forgetting, isDryRun: boolean): string {
  const { files, rows, presentFiles } = found;
  const what = `${countOf(files, 'file')} with ${countOf(rows, 'stored record')}`;
  const present = `The last run still found ${countOf(presentFiles, 'file')} there. Such a file is withdrawn only if it is gone by the next run.`;
  return [
    isDryRun
      ? `Nothing was changed. The next run would withdraw ${what}.`
      : `The next run withdraws ${what}. A rollback can take that back for undo.days.`,
    ...listFiles(found),
    ...(presentFiles > 0 ? [present] : []),
  ].join('\n');
}
