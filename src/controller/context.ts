import type { Counts } from '../collections/counts.js';
import {
  type AcceptedDays,
  type Cause,
  type Commit,
  keepsFromMsOf,
  schemaOfCommit,
  type Staging,
  type TableSettings,
  type Undo,
} from '../commits/commit.js';
import { undoAfter } from '../commits/undo.js';
import { FORMATS_AS_THEY_ARE } from '../config/format-settings.js';
import { playPagesOf } from '../config/input-settings.js';
import { withRemembered } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { commaItemsOf } from '../config/setting.js';
import { UsageError } from '../errors/job-error.js';
import { chosenFormats } from '../formats/formats.js';
import { fieldMapOf } from '../input/rows/field-map.js';
import type { ErasedUsers } from '../lake/erased.js';
import type { Inspection } from '../lake/inspect.js';
import { settingsOfFormat1 } from '../migrations/format-1.js';
import type { Runner } from '../runner/runner.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import type { Inventory } from '../stored-rows/inventory.js';
import type { Refusal } from '../stored-rows/refusal.js';
import { type Retention, retentionAt } from '../stored-rows/retention.js';
import { events } from '../tables/events.js';
import { withFieldIds } from '../tables/field-ids.js';
import { type Schema, schemaOf, withPresentVersions } from '../tables/schema.js';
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
  | 'inspect'
  | 'list'
  | 'plan'
  | 'check'
  | 'commit'
  | 'sweep'
  | 'catalog'
  | Exclude<Stage, 'impact' | 'collect' | 'compare' | 'count'>;

/** What is settled once the lock is held. It does not change, and each stage takes the fields that it needs. Its
 * settings include those that the lake remembers. */
export interface Run extends Pick<RunOptions, 'settings' | 'stores' | 'runner' | 'signal'> {
  telemetry: Telemetry;
  startedAt: string;
  lake: Store;
  inspection: Inspection;
  /** What lay in `rows/` and `spills/` at the start. */
  inventory: Inventory;
  /** What an earlier run left, if a check has refused one since the last commit. */
  refusal?: Refusal;
  staging: Staging;
  schema: Schema;
  tableSettings: TableSettings;
  erased: ErasedUsers;
  /** Whether the last commit may still hold some of those users. */
  isErasing: boolean;
  /** Whether it may still hold a field that is omitted. */
  isOmitting: boolean;
  retention: Retention;
  /** What can be undone after this run's commit, without that commit itself. */
  undo: Undo;
  /** The days that are not judged again. */
  accepted?: AcceptedDays;
  cause: Cause;
  /** For a rollback: the commit that it goes back to. */
  restores?: number;
}

/** What a command wants the tables to be like. */
export type Shape = Pick<Run, 'settings' | 'schema' | 'tableSettings' | 'retention' | 'undo' | 'accepted'>;

/** The settings of a run on a lake whose newest commit is `last`, and the tables that follow from them. */
export function shapeOfRun(given: Settings, last: Commit | undefined): Shape {
  const settings = withRemembered(given, last?.history?.remembered);
  const columns = commaItemsOf(settings.columns);
  const ofEvents = columns.find((column) => column.startsWith(`${events.name}.`));
  if (ofEvents && !settings.events && given.given.includes('columns') && !given.given.includes('events')) {
    throw new UsageError(`Cannot use --column ${ofEvents}, as the lake has no table events. Give --events too.`);
  }
  const playPages = playPagesOf(settings.read.playPages);
  const unnumbered = schemaOf({
    songPartitions: settings.parquet.songPartitions,
    events: settings.events,
    columns,
    playPage: playPages.length === 1 ? playPages[0] : undefined,
  });
  const schema = withFieldIds(unnumbered, last?.history?.schema);
  fieldMapOf(schema, settings.read);
  const undo = undoAfter(last, settings.undo.days, Date.now());
  const tableSettings: TableSettings = {
    parquet: settings.parquet,
    repairText: settings.repairText,
    partitionRows: settings.plan.partitionRows,
    formats: chosenFormats(settings, last),
    excludedUsers: excludedUsersOf(settings),
  };
  const retention = retentionAt(Date.now(), settings.retention.months, undo);
  return { settings, schema, tableSettings, undo, retention, accepted: last?.history?.accepted };
}

function excludedUsersOf({ excludeUsers }: Settings): string[] | undefined {
  const ids = new Set(commaItemsOf(excludeUsers).map((id) => String(BigInt(id))));
  return ids.size > 0 ? [...ids].sort() : undefined;
}

/** For a command without input: the tables stay as the last run shaped them, and nothing more expires. */
export function shapeOfCommit(given: Settings, last: Commit): Shape {
  const { history } = last;
  // An older format remembers no settings, not even the key of the user's id.
  const keys = given.given.filter((key) => key === 'read.fields' && !history?.remembered);
  const shape = shapeOfRun({ ...given, ...FORMATS_AS_THEY_ARE, full: false, missingInput: 'auto', given: keys }, last);
  const tableSettings = history?.settings ?? settingsOfFormat1(last, shape.tableSettings);
  return {
    settings: { ...shape.settings, read: history?.read ?? shape.settings.read, parquet: tableSettings.parquet },
    schema: withFieldIds(withPresentVersions(schemaOfCommit(last)), history?.schema),
    tableSettings,
    undo: shape.undo,
    accepted: shape.accepted,
    retention: { keepsFromMs: keepsFromMsOf(last), storesFromMs: 0 },
  };
}
