import { addCounts } from '../counts.js';
import { codeOf, messageOf, toFailure } from '../errors.js';
import { saveReport } from '../lake/history.js';
import { FORMAT } from '../lake/own-files.js';
import { type DrainReport, type RunReport, warn } from '../telemetry/report.js';
import { type Context, print } from './command.js';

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
    const home = report.command === 'run' ? report.output : report.raw;
    const saved =
      home &&
      saveReport(await stores.open(home), report).catch((error) =>
        warn({ log, report }, `The report was not stored. ${messageOf(error)}`),
      );
    await Promise.race([
      saved,
      report.error ? new Promise((resolve) => setTimeout(resolve, SAVE_WITHIN_MS).unref()) : saved,
    ]);
    if (settings.metrics.pushgateway) {
      const { pushMetrics } = await import('../telemetry/metrics.js');
      await pushMetrics(report, settings.metrics).catch((error) =>
        warn(
          { log, report },
          `The Pushgateway at ${new URL(settings.metrics.pushgateway).host} took no metrics (${codeOf(error) ?? messageOf(error)}).`,
        ),
      );
    }
    if (options.json) printReport(report);
    else if (!report.error) print(summarize(report));
  }
}

export function printReport(report: RunReport | DrainReport): void {
  print(JSON.stringify({ format: FORMAT, ...report }, null, process.stdout.isTTY ? 2 : 0));
}
