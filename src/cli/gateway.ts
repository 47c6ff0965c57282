import { codeOf, messageOf } from '../errors/job-error.js';
import { recentReports } from '../lake/reports.js';
import type { DrainReport } from '../telemetry/drain-report.js';
import { type Report, warn } from '../telemetry/report.js';
import type { RunReport } from '../telemetry/run-report.js';
import type { Context } from './command.js';

/** A report as it is stored. Those of releases that had no `metrics.instance` lack the field. */
export type StoredReport = Report & { metricsInstance?: string };

/** Where a report is stored; empty if the job did not get as far as opening it. */
export const homeOf = (report: RunReport | DrainReport): string =>
  report.command === 'run' ? report.output : report.raw;

/** The Pushgateway of one run or drain. It does nothing where none is set, and only warns of one that is down. */
export class Gateway {
  #isFirstPush = true;

  constructor(private readonly context: Pick<Context<unknown>, 'settings' | 'stores' | 'log'>) {}

  async tell(report: RunReport | DrainReport): Promise<void> {
    const { settings, log } = this.context;
    if (!settings.metrics.pushgateway) return;
    const { deleteUnlabelled, pushMetrics } = await import('../telemetry/metrics.js');
    try {
      await pushMetrics(report, settings.metrics);
      // No push replaces the gauges from before the label, and an alert on their age would fire for ever.
      if (this.#isFirstPush && (await this.#hasJustGainedLabel(report)))
        await deleteUnlabelled(report.command, settings.metrics);
      this.#isFirstPush = false;
    } catch (error) {
      const { host } = new URL(settings.metrics.pushgateway);
      warn({ log, report }, `The Pushgateway at ${host} took no metrics (${codeOf(error) ?? messageOf(error)}).`);
    }
  }

  /** True only straight after an upgrade, as gauges without the label may otherwise be another installation's. */
  async #hasJustGainedLabel(report: RunReport | DrainReport): Promise<boolean> {
    const { settings, stores } = this.context;
    const storeMayBeDown = report.error?.exitCode === 1;
    if (!settings.metrics.instance || !homeOf(report) || storeMayBeDown) return false;
    const store = await stores.open(homeOf(report));
    const newest = await recentReports<StoredReport>(store, report.command, 2).catch(() => []);
    const previous = newest.find(({ startedAt }) => startedAt !== report.startedAt);
    return previous !== undefined && previous.metricsInstance === undefined;
  }
}
