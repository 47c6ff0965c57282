// Pushes the report of a run or a drain to a Prometheus Pushgateway, as gauges.
import { Gauge, Pushgateway, Registry } from '@prometheus-io/client';
import type { Counts } from '../collections.js';
import type { Settings } from '../config/schema.js';
import { agentFor } from '../store/proxy.js';
import type { DrainReport } from './report.js';
import type { RunReport } from './run-report.js';

const TIMEOUT_MS = 3000;

const GAUGES = {
  last_run_success: { help: 'Whether the last run succeeded.' },
  last_run_timestamp_seconds: { help: 'When the last run ended.' },
  last_run_duration_seconds: { help: 'How long the last run took.' },
  last_success_timestamp_seconds: { help: 'When the last successful run ended.' },
  rejected_records: { help: 'Records that the last run rejected.', labelNames: ['reason'] },
  reject_ratio: { help: 'The share of records that were rejected.' },
  check_failed: { help: 'Whether each check failed in the last run.', labelNames: ['check'] },
  newest_play_timestamp_seconds: { help: 'When the newest published play began.' },
  input_findings: { help: 'Findings about the input that may mean lost rows.', labelNames: ['kind'] },
  missing_input_files: { help: 'Input files that were read and are gone.', labelNames: ['fate'] },
  dropped_rows: { help: 'Rows that left the tables with missing input.' },
  table_rows: { help: 'Rows in each published table.', labelNames: ['table'] },
  drain_lag_messages: { help: 'Offsets that wait to be drained.', labelNames: ['topic'] },
  drain_losses: { help: 'Losses that the drain met, accepted or not.' },
  drained_messages: { help: 'Messages that the last drain wrote.', labelNames: ['topic'] },
};

/** Counts are by the gauge's label. Give at least one: a gauge without any series leaves an earlier push's in place. */
type SetGauge = (name: keyof typeof GAUGES, value: number | Counts) => void;

/**
 * A push replaces the gauges that it names, and leaves the rest. So a job that failed names only those that it
 * measured: it neither clears an alert with a zero that it never counted, nor hides the time of the last success.
 */
export async function pushMetrics(report: RunReport | DrainReport, settings: Settings['metrics']): Promise<void> {
  const registry = new Registry();
  const set: SetGauge = (name, value) => {
    const gauge = new Gauge<string>({ ...GAUGES[name], name: `sparkify_${name}`, registers: [registry] });
    if (typeof value === 'number') gauge.set(value);
    else for (const [label, count] of Object.entries(value)) gauge.labels(label).set(count);
  };
  const isSuccess = report.status === 'succeeded';
  set('last_run_success', Number(isSuccess));
  set('last_run_timestamp_seconds', Date.now() / 1000);
  set('last_run_duration_seconds', report.durationMs / 1000);
  set('rejected_records', { broken_json: 0, ...report.rejects.byReason });
  if (isSuccess) set('last_success_timestamp_seconds', Date.now() / 1000);
  if (report.command === 'run') measureRun(set, report, isSuccess);
  else measureDrain(set, report, isSuccess);

  const { pushgateway, job, instance } = settings;
  const groupings: Record<string, string> = { command: report.command };
  // In this form a label's value may hold a slash.
  if (instance) groupings['instance@base64'] = Buffer.from(instance).toString('base64url');
  const request = { agent: agentFor(pushgateway), signal: AbortSignal.timeout(TIMEOUT_MS) };
  await new Pushgateway(pushgateway.replace(/\/$/, ''), request, registry).pushAdd({ jobName: job, groupings });
}

function measureRun(set: SetGauge, report: RunReport, isSuccess: boolean): void {
  const { records, findings, missingInput, tables, checks, plays } = report;
  const hasFailed = Object.fromEntries(checks.map(({ name, status }) => [name, Number(status === 'failed')]));
  const byFate = { kept: missingInput.keptFiles, held: missingInput.heldFiles, dropped: missingInput.droppedFiles };
  if (checks.length > 0) set('check_failed', hasFailed);
  if (plays.newest) set('newest_play_timestamp_seconds', Date.parse(plays.newest) / 1000);
  if (isSuccess || records.read > 0) set('reject_ratio', records.rejected / Math.max(records.read, 1));
  if (isSuccess || hasAny(findings.byKind)) set('input_findings', { unreadable: 0, ...findings.byKind });
  if (isSuccess || hasAny(byFate)) set('missing_input_files', byFate);
  if (isSuccess || missingInput.droppedRows > 0) set('dropped_rows', missingInput.droppedRows);
  if (isSuccess) set('table_rows', fieldOfEach(tables, 'rows'));
}

function measureDrain(set: SetGauge, { topics, lag, recent, unacceptedLosses }: DrainReport, isSuccess: boolean): void {
  const messages = fieldOfEach(topics, 'messages');
  const losses = recent.losses + unacceptedLosses.length;
  const hasSeenTopics = Object.keys(lag).length > 0;
  if (isSuccess || hasAny(messages)) set('reject_ratio', recent.rejectRatio);
  if (hasSeenTopics) set('drain_lag_messages', lag);
  if (hasSeenTopics || losses > 0) set('drain_losses', losses);
  if (isSuccess) set('drained_messages', messages);
}

const hasAny = (counts: Counts): boolean => Object.values(counts).some((count) => count > 0);

function fieldOfEach<Field extends string>(items: Record<string, Record<Field, number>>, field: Field): Counts {
  return Object.fromEntries(Object.entries(items).map(([name, item]) => [name, item[field]]));
}
