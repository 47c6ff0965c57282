import { Option } from 'commander';
import { repairAdvice } from '../ledger/commits/own-files.js';
import type { Verification } from '../history/verify/verify.js';
import { DataError } from '../errors.js';
import { printable } from '../telemetry/log.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf, formatCount } from '../text.js';
import { defineCommand, JSON_OPTION, openLake, print } from './command.js';
import { printReport } from './reported.js';
import { withRunner } from './runner.js';

const LISTED = 100;

export const verify = defineCommand<{ repair?: boolean; json?: boolean }>({
  usage: 'verify',
  summary: "Check every file of the tables and of the job's against its checksum.",
  settings: ['lake', 'workers', 'overwrite', 'read.playPages', 'lock.waitSeconds'],
  options: [
    new Option('--repair', 'Mend the damage from what is whole, and say what cannot be restored.'),
    JSON_OPTION,
  ],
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
    if (context.options.json)
      printReport({
        command: 'verify',
        status: isWhole ? 'succeeded' : 'failed',
        ...result,
        warnings: report.warnings,
      });
    else print(describe(result));
    if (isWhole) return;
    const others = damage.length > 1 ? `, and ${countOf(damage.length - 1, 'more file')} too` : '';
    throw new DataError(`${damage[0]!.file} ${damage[0]!.problem}${others}. ${repairAdvice(lake)}`);
  },
});

function describe({ lake, commit, files, damage, isRepaired }: Verification): string {
  const lines = damage.slice(0, LISTED).map(({ file, problem }) => `${file} ${problem}.`);
  if (damage.length > LISTED) lines.push(`So are ${formatCount(damage.length - LISTED)} more, which --json lists.`);
  if (damage.length === 0) lines.push(`${lake} is whole at commit ${commit}. Checked ${countOf(files, 'file')}.`);
  else if (isRepaired) lines.push(`${lake} is consistent again, at commit ${commit}.`);
  return lines.map(printable).join('\n');
}
