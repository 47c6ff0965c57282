import type { Settings } from '../config/schema.js';
import { type Commit, formatsOf, type Staging, type TableSettings } from '../commits/commit.js';
import type { ErasedUsers } from '../lake/erased.js';
import type { Inspection } from '../lake/inspect.js';
import type { Runner } from '../runner/runner.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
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

/** What the stages share once the lock is held. */
export interface Run extends RunOptions {
  lake: Store;
  survey: Inspection;
  staging: Staging;
  tableSettings: TableSettings;
  erased: ErasedUsers;
  /** Whether the last commit may still hold some of those users. */
  isErasing: boolean;
  /** The spills that this run has found damaged so far. */
  damaged: Set<string>;
}

export const tableSettingsOf = ({ parquet, repairText, plan, formats }: Settings, last?: Commit): TableSettings => ({
  parquet,
  repairText,
  partitionRows: plan.partitionRows,
  formats: formats === 'auto' ? formatsOf(last) : formats,
});
