import { Option } from 'commander';
import { formatCount, formatCounts, formatSeconds } from '../counts.js';
import { toFailure } from '../errors.js';
import { printable } from '../telemetry/log.js';
import { type DrainReport, newDrainReport } from '../telemetry/report.js';
import { defineCommand, JSON_OPTION } from './command.js';
import { grid } from './grid.js';
import { printReport, reported } from './reported.js';

export const drain = defineCommand<{ json?: boolean; rebuild?: boolean }>({
  usage: 'drain',
  summary: 'Write Kafka event topics to raw and clean CSV, each message once.',
  settings: [
    ...['kafka.brokers', 'drain.from', 'drain.raw', 'drain.clean', 'drain.follow', 'drain.acceptLoss'],
    ...['kafka.tls.enabled', 'lock.waitSeconds', 'metrics.pushgateway'],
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
    await reported(
      context,
      report,
      () => (context.options.rebuild ? rebuildClean : drainTopics)({ ...context, report }),
      summarize,
    );
  },
  onRefusal({ json }, error) {
    if (json) printReport({ ...newDrainReport(), error: toFailure(error) });
  },
});

function summarize({ raw, clean, topics, rejects, durationMs }: DrainReport): string {
  const rows = Object.entries(topics).map(([topic, counts]) => [
    topic,
    ...[counts.messages, counts.clean, counts.rejected].map(formatCount),
  ]);
  return [
    `${printable(raw)} and ${printable(clean)} are up to date, after ${formatSeconds(durationMs)}.`,
    grid(['topic', 'messages', 'clean', 'rejected'], rows, (column) => column > 0),
    ...(rejects.location
      ? [`Rejected: ${formatCounts(rejects.byReason)}. They are listed in ${printable(rejects.location)}.`]
      : []),
  ].join('\n\n');
}
