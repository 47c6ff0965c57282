import type { Counts } from '../collections/counts.js';
import type { Commit, Staging, TableSettings } from '../commits/commit.js';
import type { Settings } from '../config/schema.js';
import { chosenFormats } from '../formats/formats.js';
import type { ErasedUsers } from '../lake/erased.js';
import type { Inspection } from '../lake/inspect.js';
import type { Runner } from '../runner/runner.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import type { Schema } from '../tables/schema.js';
import type { Stage } from '../tasks/tasks.js';
import type { Log } from '../telemetry/log.js';
import type { RunReport } from '../telemetry/run-report.js';

export interface RunOptions {
  settings: Settings;
  stores: Stores;
  runner: Runner;
  log: Log;
  signal: AbortSignal;
  report: RunReport;
}

/** What a stage can tell the outside while it works. Nothing can be read back. */
export interface Telemetry {
  warn(message: string): void;
  /** Adds the time that `work` takes to a stage's. */
  timed<T>(stage: TimedStage, work: () => T | Promise<T>): Promise<T>;
  /** For S3 requests that workers made. */
  countRequests(requests: Counts): void;
}

export type TimedStage =
  'inspect' | 'list' | 'plan' | 'check' | 'commit' | 'sweep' | Exclude<Stage, 'impact' | 'collect'>;

/** What is settled once the lock is held. It does not change, and each stage takes the fields that it needs. */
export interface Run extends Pick<RunOptions, 'settings' | 'stores' | 'runner' | 'signal'> {
  telemetry: Telemetry;
  startedAt: string;
  lake: Store;
  inspection: Inspection;
  staging: Staging;
  schema: Schema;
  tableSettings: TableSettings;
  erased: ErasedUsers;
  /** Whether the last commit may still hold some of those users. */
  isErasing: boolean;
}

export const tableSettingsOf = (settings: Settings, last: Commit | undefined): TableSettings => ({
  parquet: settings.parquet,
  repairText: settings.repairText,
  partitionRows: settings.plan.partitionRows,
  formats: chosenFormats(settings, last),
});
