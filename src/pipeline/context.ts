import type { Settings } from '../config/schema.js';
import type { Staging } from '../lake/commit.js';
import type { Survey } from '../lake/survey.js';
import type { Runner } from '../runner/runner.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import type { Log } from '../telemetry/log.js';
import type { RunReport } from '../telemetry/report.js';
import type { MapSettings } from './work.js';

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
  survey: Survey;
  staging: Staging;
}

export const mapSettingsOf = ({ read, repairText, parquet }: Settings): MapSettings => ({
  read,
  repairText,
  songPartitions: parquet.songPartitions,
});
