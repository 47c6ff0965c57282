import { Gauge, Pushgateway, Registry } from 'prom-client';
import type { Settings } from '../config/schema.js';
import type { Counts } from '../counts.js';
import type { DrainReport, RunReport } from './report.js';

const TIMEOUT_MS = 3000;

/** Adds to the group and does not replace it, so a failed run leaves the time of the last success standing. */
export async function pushMetrics(
  report: RunReport | DrainReport,
  { pushgateway, job }: Settings['metrics'],
): Promise<void> {
  const registry = new Registry();
  const gauge = (name: string, help: string, labelNames: string[] = []): Gauge =>
    new Gauge({ name: `sparkify_${name}`, help, labelNames, registers: [registry] });
  const byLabel = (name: string, help: string, label: string, counts: Counts): void => {
    const metric = gauge(name, help, [label]);
    for (const [value, count] of Object.entries(counts)) metric.labels(value).set(count);
  };
  const isSuccess = report.status === 'succeeded';
  gauge('last_run_success', 'Whether the last run succeeded.').set(Number(isSuccess));
  gauge('last_run_timestamp_seconds', 'When the last run ended.').setToCurrentTime();
  gauge('last_run_duration_seconds', 'How long the last run took.').set(report.durationMs / 1000);
  // A metric without any series would leave the last run's series in the gateway.
  byLabel('rejected_records', 'Records that the last run rejected.', 'reason', {
    broken_json: 0,
    ...report.rejects.byReason,
  });
  if (isSuccess) {
    gauge('last_success_timestamp_seconds', 'When the last successful run ended.').setToCurrentTime();
    if (report.command === 'run') {
      const rows = Object.entries(report.tables).map(([name, table]): [string, number] => [name, table.rows]);
      byLabel('table_rows', 'Rows in each published table.', 'table', Object.fromEntries(rows));
    } else {
      const messages = Object.entries(report.topics).map(([name, topic]): [string, number] => [name, topic.messages]);
      byLabel('drained_messages', 'Messages that the last drain wrote.', 'topic', Object.fromEntries(messages));
    }
  }
  const gateway = new Pushgateway(
    pushgateway.replace(/\/$/, ''),
    { signal: AbortSignal.timeout(TIMEOUT_MS) },
    registry,
  );
  await gateway.pushAdd({ jobName: job, groupings: { command: report.command } });
}
