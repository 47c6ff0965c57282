// Pushes the report of a run or a drain to a Prometheus Pushgateway, as gauges.
import { Gauge, Pushgateway, Registry } from '@prometheus-io/client';
import type { Counts } from '../collections.js';
import type { Settings } from '../config/schema.js';
import { agentFor } from '../store/proxy.js';
import type { DrainReport } from './report.js';
import type { RunReport } from './run-report.js';

const TIMEOUT_MS = 3000;

/**
 * A push replaces the gauges that it names, and leaves the rest. So a job that failed names only those that it
 * measured: it neither clears an alert with a zero that it never counted, nor hides the time of the last success.
 */
export async function pushMetrics(report: RunReport | DrainReport, settings: Settings['metrics']): Promise<void> {
  const { pushgateway, job, instance } = settings;
  const gauges = new Gauges();
  addOutcome(gauges, report);
  if (report.command === 'run') addRun(gauges, report);
  else addDrain(gauges, report);
  const groupings: Record<string, string> = { command: report.command };
  // In this form a label's value may hold a slash.
  if (instance) groupings['instance@base64'] = Buffer.from(instance).toString('base64url');
  const request = { agent: agentFor(pushgateway), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const gateway = new Pushgateway(pushgateway.replace(/\/$/, ''), request, gauges.registry);
  await gateway.pushAdd({ jobName: job, groupings });
}

function addOutcome(gauges: Gauges, report: RunReport | DrainReport): void {
  const isSuccess = report.status === 'succeeded';
  const nowSeconds = Date.now() / 1000;
  gauges.set('last_run_success', 'Whether the last run succeeded.', Number(isSuccess));
  gauges.set('last_run_timestamp_seconds', 'When the last run ended.', nowSeconds);
  gauges.set('last_run_duration_seconds', 'How long the last run took.', report.durationMs / 1000);
  const rejects = { broken_json: 0, ...report.rejects.byReason };
  gauges.setEach('rejected_records', 'Records that the last run rejected.', 'reason', rejects);
  if (isSuccess) gauges.set('last_success_timestamp_seconds', 'When the last successful run ended.', nowSeconds);
}

function addRun(gauges: Gauges, { status, records, findings, missingInput, tables, checks, plays }: RunReport): void {
  const isSuccess = status === 'succeeded';
  const hasFailed = Object.fromEntries(checks.map((check) => [check.name, Number(check.status === 'failed')]));
  if (checks.length > 0)
    gauges.setEach('check_failed', 'Whether each check failed in the last run.', 'check', hasFailed);
  if (plays.newest)
    gauges.set(
      'newest_play_timestamp_seconds',
      'When the newest published play began.',
      Date.parse(plays.newest) / 1000,
    );
  if (isSuccess || records.read > 0) addRejectRatio(gauges, records.rejected / Math.max(records.read, 1));
  if (isSuccess || hasAny(findings.byKind)) {
    const byKind = { unreadable: 0, ...findings.byKind };
    gauges.setEach('input_findings', 'Findings about the input that may mean lost rows.', 'kind', byKind);
  }
  const byFate = { kept: missingInput.keptFiles, held: missingInput.heldFiles, dropped: missingInput.droppedFiles };
  if (isSuccess || hasAny(byFate))
    gauges.setEach('missing_input_files', 'Input files that were read and are gone.', 'fate', byFate);
  if (isSuccess || missingInput.droppedRows > 0)
    gauges.set('dropped_rows', 'Rows that left the tables with missing input.', missingInput.droppedRows);
  if (isSuccess) gauges.setEach('table_rows', 'Rows in each published table.', 'table', fieldOfEach(tables, 'rows'));
}

function addDrain(gauges: Gauges, { status, topics, lag, recent, unacceptedLosses }: DrainReport): void {
  const isSuccess = status === 'succeeded';
  const messages = fieldOfEach(topics, 'messages');
  const losses = recent.losses + unacceptedLosses.length;
  const hasSeenTopics = Object.keys(lag).length > 0;
  if (isSuccess || hasAny(messages)) addRejectRatio(gauges, recent.rejectRatio);
  if (hasSeenTopics) gauges.setEach('drain_lag_messages', 'Offsets that wait to be drained.', 'topic', lag);
  if (hasSeenTopics || losses > 0) gauges.set('drain_losses', 'Losses that the drain met, accepted or not.', losses);
  if (isSuccess) gauges.setEach('drained_messages', 'Messages that the last drain wrote.', 'topic', messages);
}

function addRejectRatio(gauges: Gauges, ratio: number): void {
  gauges.set('reject_ratio', 'The share of records that were rejected.', ratio);
}

const hasAny = (counts: Counts): boolean => Object.values(counts).some((count) => count > 0);

function fieldOfEach<Field extends string>(items: Record<string, Record<Field, number>>, field: Field): Counts {
  return Object.fromEntries(Object.entries(items).map(([name, item]) => [name, item[field]]));
}

class Gauges {
  readonly registry = new Registry();

  set(name: string, help: string, value: number): void {
    this.#add(name, help, []).set(value);
  }

  /** Give it at least one count: a gauge without any series would leave an earlier push's in the gateway. */
  setEach(name: string, help: string, label: string, counts: Counts): void {
    const gauge = this.#add(name, help, [label]);
    for (const [value, count] of Object.entries(counts)) gauge.labels(value).set(count);
  }

  #add(name: string, help: string, labelNames: string[]): Gauge {
    return new Gauge({ name: `sparkify_${name}`, help, labelNames, registers: [this.registry] });
  }
}
