import { Option } from 'commander';
import type { Forgetting } from '../stored-rows/forget.js';
import { uniqueName } from '../identity/digests.js';
import { withLock } from '../lake/lock.js';
import { latestSnapshot } from '../lake/snapshot.js';
import { countOf } from '../text/format.js';
import { collect, defineCommand, JSON_OPTION, openLake, print } from './command.js';

const FILE_OPTION = new Option('--file <path>', 'Where a file was, or a folder above it; may be repeated.')
  .argParser(collect)
  .makeOptionMandatory();

export const forget = defineCommand<{ file: string[]; json?: boolean }>({
  usage: 'forget',
  summary: 'Withdraw kept files from the lake, from the next run on.',
  settings: ['lake', 'lock.waitSeconds'],
  options: [FILE_OPTION, JSON_OPTION],
  examples: ['forget --lake s3://sparkify/lake --file s3://sparkify/raw/log_data/2018'],
  async action(context) {
    const { settings, options, log, signal } = context;
    const { forgetFiles } = await import('../stored-rows/forget.js');
    const lake = await openLake(context);
    await latestSnapshot(lake); // Leaves no lock in a place that is not a lake.
    const lock = { settings: settings.lock, runId: uniqueName(), log, signal };
    const found = await withLock(lake, lock, () => forgetFiles(lake, options.file));
    print(options.json ? JSON.stringify(found) : describe(found));
  },
});

function describe({ files, rows, presentFiles }: Forgetting): string {
  const withdrawn = `The next run withdraws ${countOf(files, 'file')} with ${countOf(rows, 'stored record')}, for good.`;
  if (presentFiles === 0) return withdrawn;
  return `${withdrawn}\nThe last run still found ${countOf(presentFiles, 'file')} there. Such a file is withdrawn only if it is gone by the next run.`;
}
