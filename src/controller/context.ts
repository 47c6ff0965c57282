// What every step of a command has at hand: its settings, merged with the lake's, and the lake as it was found.
import {
  asRemembered,
  mergeSettings,
  type Remembered,
  rememberedEntries,
  withRemembered,
} from '../config/remembered.js';
import type { S3Settings, Settings } from '../config/schema.js';
import { commaItemsOf, itemsOf } from '../config/setting.js';
import { UsageError } from '../errors.js';
import { resolveFieldMap } from '../input/records/typed-reader.js';
import type {
  AcceptedDays,
  Cause,
  Commit,
  RequestKind,
  SongCorrection,
  TableSettings,
  Undo,
} from '../ledger/commits/commit.js';
import type { Staging } from '../ledger/commits/staging.js';
import type { Tag } from '../ledger/commits/tags.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import type { Inventory } from '../ledger/inventory.js';
import type { Refusal } from '../ledger/refusal.js';
import type { Retention } from '../ledger/retention.js';
import type { SpanEditor } from '../ledger/spans.js';
import { type Catalog, glueDatabaseOf, restCatalogOf } from '../publish/catalog/catalog.js';
import { formatsIn, listOfFormats } from '../publish/formats.js';
import type { Inspection } from '../publish/inspect.js';
import type { Runner } from '../runner/runner.js';
import type { Stage } from '../runner/tasks.js';
import type { Stores } from '../store/location.js';
import type { Store } from '../store/store.js';
import { events } from '../tables/events.js';
import { type Schema, schemaOf, withFieldIds } from '../tables/schema.js';
import type { Log } from '../telemetry/log.js';
import { timed, warn } from '../telemetry/report.js';
import type { RunReport } from '../telemetry/run-report.js';

export interface RunOptions {
  settings: Settings;
  stores: Stores;
  runner: Runner;
  log: Log;
  signal: AbortSignal;
  report: RunReport;
  /** Is shown each commit before the checks judge it. */
  onDraft?: (commit: Commit) => void;
}

/** What a step can tell the outside while it works. */
export interface Telemetry {
  warn(message: string): void;
  /** Adds the time that `work` takes to a stage's. */
  timed<T>(stage: TimedStage, work: () => T | Promise<T>): Promise<T>;
}

type TimedStage = Stage | 'inspect' | 'list' | 'plan' | 'check' | 'commit' | 'sweep' | 'catalog';

export const openTelemetry = (options: RunOptions): Telemetry => ({
  warn: (message) => warn(options, message),
  timed: (stage, work) => timed(options.report, stage, work),
});

/** What follows from the settings that a lake is to remember. */
export interface Setup {
  remembered: Remembered;
  /** The command's own, with those of the lake. */
  settings: Settings;
  schema: Schema;
  tableSettings: TableSettings;
}

/** What is settled once the lock is held. It does not change, and each stage takes the fields that it needs. */
export interface Run extends Setup, RunOptions {
  telemetry: Telemetry;
  startedAt: string;
  nowMs: number;
  /** Events from this time on are rejected. */
  futureFromMs: number;
  /** About how many events the lake will have, as far as that is known. */
  expectedEvents: number;
  lake: Store;
  catalog: Catalog;
  inspection: Inspection;
  /** What lay in `rows/` and `spills/` at the start. */
  inventory: Inventory;
  /** What refused runs have left since the last commit. */
  refusal?: Refusal;
  staging: Staging;
  erased: ErasedUsers;
  /** The hashes of those of them that this commit searches the stored rows for. */
  erasing: string[];
  /** Whether the last commit may still hold a field that is omitted. */
  isOmitting: boolean;
  retention: Retention;
  /** What can be undone after this run's commit, without that commit itself. */
  undo: Undo;
  /** The corrections of `--matches`. */
  matches: SongCorrection[];
  /** Those of the next commit, before anything is scrubbed from them. */
  tags?: Tag[];
  /** The days that are not judged again. */
  accepted: AcceptedDays;
  cause: Cause;
  /** For a rollback: the commit that it goes back to. */
  restores?: number;
  /** The requests that its commit meets, with the keys of their files. */
  meets: Partial<Record<RequestKind, string[]>>;
  /** Whether the command would go on if a check failed. */
  letsPass(check: EarlyCheck): boolean;
}

/** The checks whose severity decides something before they are judged. */
export type EarlyCheck = 'foreign_files' | 'lost_settings' | 'shrink';

/** One try at staging a commit. There is another whenever damage is found, with an inventory that lacks those files. */
export interface Round extends Run {
  editor: SpanEditor;
}

/** @param last The lake's newest commit. */
export function makeSetup(given: Settings, remembered: Remembered, last: Commit | undefined): Setup {
  const settings = withRemembered(given, remembered);
  const { parquet, events, idType } = settings;
  const unnumbered = schemaOf({
    songPartitions: parquet.songPartitions,
    events,
    idType,
    columns: itemsOf(settings.columns),
  });
  const schema = withFieldIds(unnumbered, ...(last?.tags ?? []).map((tag) => tag.schema), last?.schema);
  resolveFieldMap(schema, settings.read);
  return { remembered, settings, schema, tableSettings: tableSettingsIn(settings) };
}

/** For a run: what it was given, merged into what the lake remembers. */
export function setupOfRun(given: Settings, last: Commit | undefined): Setup {
  const setup = makeSetup(given, mergeSettings(last?.settings ?? {}, given), last);
  const ofEvents = commaItemsOf(given.columns).find((column) => column.startsWith(`${events.name}.`));
  if (ofEvents && !setup.settings.events && !given.given.includes('events'))
    throw new UsageError(`Cannot use --column ${ofEvents}, as the lake has no table events. Give --events too.`);
  const { database } = setup.settings.catalog.glue;
  if (database.includes('-') && database !== glueDatabaseOf(last) && !last?.isUnconfirmed) {
    throw new UsageError(
      `Cannot use --glue-database ${database}, as Athena needs a name with a hyphen quoted in every query. Write ${database.replaceAll('-', '_')}.`,
    );
  }
  const { formats, catalog } = setup.settings;
  if (catalog.rest.url && catalog.rest.url !== restCatalogOf(last) && !formats.includes('iceberg'))
    throw new UsageError(`--rest-catalog holds only Iceberg tables. Give --formats ${formats},iceberg too.`);
  const restKeys = given.given.filter((key) => key.startsWith('catalog.rest.'));
  if (!catalog.rest.url && restKeys.length > 0 && !restKeys.includes('catalog.rest.url'))
    throw new UsageError(`The setting ${restKeys[0]} is given, but no catalogue. Give its address as --rest-catalog.`);
  return setup;
}

export function tableSettingsIn({ parquet, repairText, formats, plan, excludeUsers, read }: Settings): TableSettings {
  return {
    parquet,
    repairText,
    formats: listOfFormats(formatsIn(formats)),
    partitionRows: plan.partitionRows,
    excludedUsers: itemsOf(excludeUsers).sort(),
    deliveryFields: commaItemsOf(read.deliveryFields),
  };
}

/** An erased user has no rows to exclude, and their id must not stay in the lake. */
export function withoutErased(remembered: Remembered, hashes: readonly string[]): Remembered {
  const erased = new ErasedUsers(hashes, { userIdKeys: [], isExact: remembered.idType === 'string' });
  const excludeUsers = rememberedEntries(remembered, 'excludeUsers').filter((id) => !erased.has(id));
  return asRemembered({ ...remembered, excludeUsers });
}

/** What a lake remembers of the way to its input on S3. */
export function inputAccessIn(remembered: Remembered): Partial<S3Settings['input']> {
  const PREFIX = 's3.input.';
  const entries = Object.entries(remembered).filter(([key]) => key.startsWith(PREFIX));
  return Object.fromEntries(entries.map(([key, value]) => [key.slice(PREFIX.length), value]));
}

/** Whether a command does its work, leaves it to the next run, or only says what it would do. */
export type EditMode = 'now' | 'later' | 'dryRun';
