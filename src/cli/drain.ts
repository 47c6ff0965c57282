// The command `drain`, and the summary that it prints.
import { Option } from 'commander';
import { pushToGateway, reported } from '../api/reports.js';
import { sumOf } from '../collections.js';
import { toFailure } from '../errors.js';
import { printable } from '../telemetry/log.js';
import { type DrainReport, newDrainReport } from '../telemetry/report.js';
import { countOf, formatCount, formatCounts, formatSeconds } from '../text.js';
import { defineCommand, JSON_OPTION } from './command.js';
import { grid, printJson, printOutcome } from './printing.js';

export const drain = defineCommand<{ json?: boolean; rebuild?: boolean }>({
  usage: 'drain',
  summary: 'Write Kafka event topics to raw and clean CSV, each message once.',
  leading: { 'Source and output:': ['kafka.brokers', 'drain.from', 'drain.raw', 'drain.clean', 'drain.follow'] },
  settings: [
    'drain.acceptLoss',
    'kafka.tls.enabled',
    'idType',
    'read.inputTimeZone',
    'maxRejectRatio',
    'lock.waitSeconds',
    'metrics.pushgateway',
  ],
  options: [new Option('--rebuild', 'Make clean again from raw, reading no topic.').conflicts('follow'), JSON_OPTION],
  examples: [
    'drain --brokers kafka:9092 --raw s3://sparkify-raw --clean s3://sparkify-clean',
    'drain --from messages --raw raw --clean clean',
    'drain --rebuild --raw raw --clean clean',
  ],
  async action(context) {
    const { drainTopics, rebuildClean } = await import('../drain/drain.js');
    const report = newDrainReport();
    const job = context.options.rebuild ? rebuildClean : drainTopics;
    const onProgress = (): Promise<void> => pushToGateway(context, asIfEnded(report));
    const draining = reported(context, report, () => job({ ...context, report }, onProgress));
    await printOutcome(context.options, draining, () => (report.error ? undefined : summarize(report)));
  },
  onRefusal({ json }, error) {
    if (json) printJson({ ...newDrainReport(), error: toFailure(error) });
  },
});

/** A drain that follows never ends, so each stretch that went well counts as a success. */
function asIfEnded(report: DrainReport): DrainReport {
  return { ...report, status: 'succeeded', durationMs: Date.now() - Date.parse(report.startedAt) };
}

function summarize({ raw, clean, topics, rejects, losses, lag, durationMs }: DrainReport): string {
  const rows = Object.entries(topics).map(([topic, counts]) => [
    topic,
    formatCount(counts.messages),
    formatCount(counts.clean),
    formatCount(counts.rejected),
  ]);
  const paragraphs = [
    `${printable(raw)} and ${printable(clean)} are up to date, after ${formatSeconds(durationMs)}.`,
    grid(['topic', 'messages', 'clean', 'rejected'], rows, (column) => column > 0),
  ];
  if (rejects.location)
    paragraphs.push(`Rejected: ${formatCounts(rejects.byReason)}. They are listed in ${printable(rejects.location)}.`);
  const erased = sumOf(Object.values(topics), (counts) => counts.erased ?? 0);
  if (erased > 0) paragraphs.push(`Left out ${countOf(erased, 'message')} of erased users.`);
  if (Object.values(lag).some((offsets) => offsets > 0)) paragraphs.push(`Still to come: ${formatCounts(lag)}.`);
  for (const loss of losses) paragraphs.push(`Lost: ${printable(loss)}.`);
  return paragraphs.join('\n\n');
}
