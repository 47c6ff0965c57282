// The report of a run or a drain: it is stored, pushed as metrics and printed, whether or not the job succeeded.
import { setTimeout as sleep } from 'node:timers/promises';
import { addCounts } from '../collections.js';
import { codeOf, messageOf, toFailure } from '../errors.js';
import { REPORT_FORMAT } from '../ledger/commits/own-files.js';
import { saveReport } from '../ledger/reports.js';
import { type DrainReport, warn } from '../telemetry/report.js';
import type { RunReport } from '../telemetry/run-report.js';
import type { Context } from './command.js';
import { print } from './printing.js';

/** A store that has just failed a run may not take its report either, and that should not hold up the error. */
const SAVE_WITHIN_MS = 5000;

/** Runs a job, and whatever its outcome stores its report, pushes its metrics and prints the result. */
export async function reported<T extends RunReport | DrainReport>(
  { settings, stores, log, options }: Context<{ json?: boolean }>,
  report: T,
  job: () => Promise<void>,
  summarize: (report: T) => string,
): Promise<void> {
  try {
    await job();
    report.status = 'succeeded';
  } catch (error) {
    report.error = toFailure(error);
    throw error;
  } finally {
    report.durationMs = Date.now() - Date.parse(report.startedAt);
    addCounts(report.requests, stores.requests);
    const home = reportLocation(report);
    if (home) {
      const saved = saveReport(await stores.open(home), report).catch((error) =>
        warn({ log, report }, `The report was not stored. ${messageOf(error)}`),
      );
      await (report.error ? Promise.race([saved, sleep(SAVE_WITHIN_MS, undefined, { ref: false })]) : saved);
    }
    await pushToGateway({ settings, log }, report);
    if (options.json) printReport(report);
    else if (!report.error) print(summarize(report));
  }
}

/** Where a report is stored. Empty if the job did not get as far as opening it. */
const reportLocation = (report: RunReport | DrainReport): string =>
  report.command === 'run' ? report.output : report.raw;

/** Does nothing where no Pushgateway is set, and only warns of one that is down. */
export async function pushToGateway(
  { settings, log }: Pick<Context<unknown>, 'settings' | 'log'>,
  report: RunReport | DrainReport,
): Promise<void> {
  if (!settings.metrics.pushgateway) return;
  const { pushMetrics } = await import('../telemetry/metrics.js');
  try {
    await pushMetrics(report, settings.metrics);
  } catch (error) {
    const { host } = new URL(settings.metrics.pushgateway);
    warn({ log, report }, `The Pushgateway at ${host} took no metrics (${codeOf(error) ?? messageOf(error)}).`);
  }
}

export function printReport<T extends { command: string; status: string }>(report: T): void {
  print(JSON.stringify({ format: REPORT_FORMAT, ...report }, null, process.stdout.isTTY ? 2 : 0));
}
