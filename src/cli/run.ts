import { Option } from 'commander';
import { toFailure } from '../errors.js';
import { newRunReport } from '../telemetry/run-report.js';
import { type Context, defineCommand, JSON_OPTION, print } from './command.js';
import { printReport, reported } from './reported.js';
import { summarizePlan, summarizeRun } from './run-summary.js';
import { withRunner } from './runner.js';

interface RunFlags {
  json?: boolean;
  dryRun?: boolean;
}

export const run = defineCommand<RunFlags>({
  usage: 'run',
  summary: 'Turn song and log JSON into Parquet tables. The lake remembers its settings, so --lake is enough later.',
  settings: [
    ...['input', 'songs', 'logs', 'output', 'workers', 'runner', 'full', 'overwrite', 'allowShrink', 'maxRejectRatio'],
    ...[
      'missingInput',
      'formats',
      'catalog.glue.database',
      'strict',
      'exclude',
      'read.fields',
      'read.recordsAt',
      'read.playPages',
      'read.inputTimeZone',
      'read.deliveryFields',
    ],
    ...['events', 'columns', 'read.omitFields', 'retention.months', 'overwrittenInput', 'readmit', 'confirmSettings'],
    ...['repairText', 'read.legacyEncoding', 'read.allowUnreadable', 'parquet.songPartitions', 'parquet.compression'],
    ...['parquet.partitionColumnsInFiles', 'parquet.writer', 'lock.waitSeconds', 'metrics.pushgateway'],
    ...['checks.onFailure', 'checks.severity', 'checks.accept', 'checks.files', 'excludeUsers', 'unset'],
  ],
  options: [new Option('--dry-run', 'Print the plan and write nothing.'), JSON_OPTION],
  examples: [
    'run --input data --output lake',
    'run --lake lake',
    'run --input s3://sparkify/raw --output s3://sparkify/lake --song-partitions year',
    'run --input data --output lake --events --column users.registered_at:timestamp=registration',
    'run --input data --output lake --checks refuse --check no_negative_durations.sql --exclude-user 7',
    'run --songs song_data.zip --logs raw/listen_events --output lake --dry-run',
  ],
  action: (context) => (context.options.dryRun ? printPlan(context) : runJob(context)),
  onRefusal: printFailure,
});

async function runJob(context: Context<RunFlags>): Promise<void> {
  // A replacement controller has its Job's id, and so finds the work that the first one staged.
  const report = newRunReport(
    context.settings.runner === 'kubernetes' ? context.settings.kubernetes.ownerUid || undefined : undefined,
  );
  const job = (): Promise<void> =>
    withRunner(context, async (runner) => {
      const { runPipeline } = await import('../controller/run.js');
      await runPipeline({ ...context, runner, report });
    });
  await reported(context, report, job, summarizeRun);
}

async function printPlan({ stores, settings, options }: Context<RunFlags>): Promise<void> {
  const { planRun } = await import('../controller/dry-run.js');
  try {
    const plan = await planRun(stores, settings);
    print(options.json ? JSON.stringify(plan) : summarizePlan(plan));
  } catch (error) {
    printFailure(options, error);
    throw error;
  }
}

function printFailure({ json }: RunFlags, error: unknown): void {
  if (json) printReport({ ...newRunReport(), error: toFailure(error) });
}
