// The report of a run or a drain: it is stored and pushed as metrics, whether or not the job succeeded.
import { setTimeout as sleep } from 'node:timers/promises';
import { addCounts } from '../collections.js';
import { codeOf, type JobError, messageOf, toFailure, toJobError } from '../errors.js';
import { saveReport } from '../ledger/reports.js';
import { type DrainReport, warn } from '../telemetry/report.js';
import type { RunReport } from '../telemetry/run-report.js';
import type { Session } from './session.js';

/** A store that has just failed a run may not take its report either, and that should not hold up the error. */
const SAVE_WITHIN_MS = 5000;

/** A failure that says how far the command got. */
export type ReportedError<T> = JobError & { report: T };

/** Gives any error its exit code, and the report. */
export function withReport<T>(error: unknown, report: T): ReportedError<T> {
  return Object.assign(toJobError(error), { report });
}

/** Runs a job that fills in a report. Whatever its outcome, this stores the report and pushes its metrics, unless it is a dry run's. */
export async function reported<T extends RunReport | DrainReport>(
  session: Session,
  report: T,
  job: () => Promise<void>,
  { dryRun = false } = {},
): Promise<T> {
  try {
    await job();
    report.status = 'succeeded';
    return report;
  } catch (error) {
    report.error = toFailure(error);
    throw withReport(error, report);
  } finally {
    report.durationMs = Date.now() - Date.parse(report.startedAt);
    addCounts(report.requests, session.stores.requests);
    if (!dryRun) await storeReport(session, report);
    if (!dryRun) await pushToGateway(session, report);
  }
}

async function storeReport({ stores, log }: Session, report: RunReport | DrainReport): Promise<void> {
  const home = reportLocation(report);
  if (!home) return;
  const saved = saveReport(await stores.open(home), report).catch((error) =>
    warn({ log, report }, `The report was not stored. ${messageOf(error)}`),
  );
  await (report.error ? Promise.race([saved, sleep(SAVE_WITHIN_MS, undefined, { ref: false })]) : saved);
}

/** Where a report is stored. Empty if the job did not get as far as opening it. */
const reportLocation = (report: RunReport | DrainReport): string =>
  report.command === 'run' ? report.output : report.raw;

/** Does nothing where no Pushgateway is set, and only warns of one that is down. */
export async function pushToGateway({ settings, log }: Session, report: RunReport | DrainReport): Promise<void> {
  if (!settings.metrics.pushgateway) return;
  const { pushMetrics } = await import('../telemetry/metrics.js');
  try {
    await pushMetrics(report, settings.metrics);
  } catch (error) {
    const { host } = new URL(settings.metrics.pushgateway);
    warn({ log, report }, `The Pushgateway at ${host} took no metrics (${codeOf(error) ?? messageOf(error)}).`);
  }
}
