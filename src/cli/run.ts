import { Option } from 'commander';
import { toFailure } from '../errors.js';
import { WORKER_ENTRY } from '../pipeline/work.js';
import { defaultWorkers } from '../runner/limits.js';
import { LocalRunner } from '../runner/local.js';
import type { Runner } from '../runner/runner.js';
import { newRunReport } from '../telemetry/report.js';
import { type Context, defineCommand, JSON_OPTION, print } from './command.js';
import { printReport, reported } from './reported.js';
import { summarizePlan, summarizeRun } from './run-summary.js';

interface Options {
  json?: boolean;
  dryRun?: boolean;
}

export const run = defineCommand<Options>({
  usage: 'run',
  summary: 'Turn song and log JSON into the five Parquet tables.',
  settings: [
    ...['input', 'songs', 'logs', 'output', 'workers', 'runner', 'full', 'overwrite', 'allowShrink', 'maxRejectRatio'],
    ...['repairText', 'read.legacyEncoding', 'read.allowUnreadable', 'parquet.songPartitions', 'parquet.compression'],
    ...['parquet.partitionColumnsInFiles', 'parquet.writer', 'lock.waitSeconds', 'metrics.pushgateway'],
  ],
  options: [new Option('--dry-run', 'Print the plan and write nothing.'), JSON_OPTION],
  examples: [
    'run --input data --output lake',
    'run --input s3://sparkify/raw --output s3://sparkify/lake --song-partitions year',
    'run --songs song_data.zip --logs raw/listen_events --output lake --dry-run',
  ],
  action: (context) => (context.options.dryRun ? printPlan(context) : runJob(context)),
  onRefusal: printFailure,
});

async function runJob(context: Context<Options>): Promise<void> {
  // A replacement controller has its Job's id, and so finds the work that the first one staged.
  const report = newRunReport(
    context.settings.runner === 'kubernetes' ? context.settings.kubernetes.ownerUid || undefined : undefined,
  );
  const job = async (): Promise<void> => {
    const runner = await openRunner(context);
    try {
      const { runPipeline } = await import('../pipeline/run.js');
      await runPipeline({ ...context, runner, report });
    } finally {
      await runner.close();
    }
  };
  await reported(context, report, job, summarizeRun);
}

async function printPlan({ stores, settings, options }: Context<Options>): Promise<void> {
  const { planRun } = await import('../pipeline/dry-run.js');
  try {
    const plan = await planRun(stores, settings);
    print(options.json ? JSON.stringify(plan) : summarizePlan(plan));
  } catch (error) {
    printFailure(options, error);
    throw error;
  }
}

function printFailure({ json }: Options, error: unknown): void {
  if (json) printReport({ ...newRunReport(), error: toFailure(error) });
}

async function openRunner({ settings, log }: Context<Options>): Promise<Runner> {
  if (settings.runner === 'local')
    return new LocalRunner(WORKER_ENTRY, settings.workers || defaultWorkers(), settings.s3, log);
  const { openKubernetesRunner } = await import('../runner/kubernetes/runner.js');
  return openKubernetesRunner(settings, log);
}
