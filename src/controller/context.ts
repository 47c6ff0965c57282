import type { Counts } from '../collections/counts.js';
import type { Commit, Staging, TableSettings } from '../commits/commit.js';
import { playPagesOf } from '../config/input-settings.js';
import { withRemembered } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { commaItemsOf } from '../config/setting.js';
import { UsageError } from '../errors/job-error.js';
import { chosenFormats } from '../formats/formats.js';
import { fieldMapOf } from '../input/rows/field-map.js';
import type { ErasedUsers } from '../lake/erased.js';
import type { Inspection } from '../lake/inspect.js';
import type { Runner } from '../runner/runner.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { type Retention, retentionAt } from '../stored-rows/retention.js';
import { events } from '../tables/events.js';
import { type Schema, schemaOf } from '../tables/schema.js';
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

/** What is settled once the lock is held. It does not change, and each stage takes the fields that it needs. Its
 * settings include those that the lake remembers. */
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
  /** Whether it may still hold a field that is omitted. */
  isOmitting: boolean;
  retention: Retention;
}

/** The settings of a run on a lake whose newest commit is `last`, and the tables that follow from them. */
export function shapeOfRun(given: Settings, last: Commit | undefined): Pick<Run, 'settings' | 'schema' | 'retention'> {
  const settings = withRemembered(given, last?.history?.remembered);
  const columns = commaItemsOf(settings.columns);
  const ofEvents = columns.find((column) => column.startsWith(`${events.name}.`));
  if (ofEvents && !settings.events && given.given.includes('columns') && !given.given.includes('events')) {
    throw new UsageError(`Cannot use --column ${ofEvents}, as the lake has no table events. Give --events too.`);
  }
  const playPages = playPagesOf(settings.read.playPages);
  const schema = schemaOf({
    songPartitions: settings.parquet.songPartitions,
    events: settings.events,
    columns,
    playPage: playPages.length === 1 ? playPages[0] : undefined,
  });
  fieldMapOf(schema, settings.read);
  return { settings, schema, retention: retentionAt(Date.now(), settings.retention.months, last) };
}

export const tableSettingsOf = (settings: Settings, last: Commit | undefined): TableSettings => ({
  parquet: settings.parquet,
  repairText: settings.repairText,
  partitionRows: settings.plan.partitionRows,
  formats: chosenFormats(settings, last),
});
