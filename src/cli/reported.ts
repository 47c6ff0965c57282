import { setTimeout as sleep } from 'node:timers/promises';
import { addCounts } from '../collections/counts.js';
import { FORMAT } from '../commits/own-files.js';
import { messageOf, toFailure } from '../errors/job-error.js';
import { saveReport } from '../lake/reports.js';
import type { DrainReport } from '../telemetry/drain-report.js';
import { warn } from '../telemetry/report.js';
import type { RunReport } from '../telemetry/run-report.js';
import { type Context, print } from './command.js';
import { Gateway, homeOf, type StoredReport } from './gateway.js';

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
    const home = homeOf(report);
    if (home) {
      const stored: StoredReport = { ...report, metricsInstance: settings.metrics.instance };
      const saved = saveReport(await stores.open(home), stored).catch((error) =>
        warn({ log, report }, `The report was not stored. ${messageOf(error)}`),
      );
      await (report.error ? Promise.race([saved, sleep(SAVE_WITHIN_MS, undefined, { ref: false })]) : saved);
    }
    await new Gateway({ settings, stores, log }).tell(report);
    if (options.json) printReport(report);
    else if (!report.error) print(summarize(report));
  }
}

export function printReport<T extends { command: string; status: string }>(report: T): void {
  print(JSON.stringify({ format: FORMAT, ...report }, null, process.stdout.isTTY ? 2 : 0));
}
