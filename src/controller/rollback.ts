// A rollback is a commit like any other. It makes the files count that counted at an earlier commit, under that
// commit's settings.

import { isDeepStrictEqual } from 'node:util';
import { type Commit, type History, manifestsOf, omittedFieldsOf, schemaOfCommit } from '../commits/commit.js';
import { LakeLog, type StoredCommit } from '../commits/lake-log.js';
import { repairAdvice } from '../commits/own-files.js';
import { oldestRestorable } from '../commits/undo.js';
import { type Remembered, rememberedOf } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { DataError, UsageError } from '../errors/job-error.js';
import { publishLatest } from '../lake/inspect.js';
import { latestSnapshot, withSnapshot } from '../lake/snapshot.js';
import type { Store } from '../store/store.js';
import { adviseRepair } from '../stored-rows/files/extents.js';
import { entriesAt, placesOfFiles } from '../stored-rows/forget.js';
import { Ledger } from '../stored-rows/ledger.js';
import { readRollbackRequest, requestRollback, ROLLBACK_KEY, type RollbackRequest } from '../stored-rows/requests.js';
import { rollBackLedger, type RolledBack } from '../stored-rows/rollback.js';
import { StateChanger } from '../stored-rows/row-changes.js';
import { withFieldIds } from '../tables/field-ids.js';
import type { Changes } from '../telemetry/changes.js';
import { countOf } from '../text/format.js';
import { updateCatalog } from './catalog.js';
import { type RunOptions, type Shape, shapeOfCommit } from './context.js';
import { Reporter } from './reporter.js';
import { finishRows, rowsAsTheyAre } from './rows/update-rows.js';
import { beginRun, updateLake, whileLocked } from './update-lake.js';

/** The remembered settings that go back with the rows. */
const RESTORED_SETTINGS = ['events', 'columns', 'read.fields', 'retention.months', 'excludeUsers'];

export type RollbackMode = 'now' | 'later' | 'dryRun';

export interface Rollback extends Omit<RolledBack, 'ledger'> {
  mode: RollbackMode;
  lake: string;
  to: number;
  /** The remembered settings that change, with the values that they get. Null clears one. */
  settings: Remembered;
  /** Absent until the work is done. */
  commit?: number;
  changes?: Changes;
}

export async function rollBack(
  options: RunOptions,
  lake: Store,
  { to, paths, mode }: { to: number; paths: readonly string[]; mode: RollbackMode },
): Promise<Rollback> {
  const request: RollbackRequest = { to, places: placesOfFiles(paths, '--file') };
  const preview = async (last: Commit): Promise<Rollback> => {
    const { settings, undo } = shapeOfRollback(options.settings, last, await readTarget(lake, last, request), request);
    const ledger = new Ledger(lake, manifestsOf(last));
    if (request.places.length > 0) await entriesAt(lake, ledger, request.places, ({ state }) => state !== 'void');
    const changer = new StateChanger(last.number + 1, undo);
    const { setAside, broughtBack } = await rollBackLedger(ledger, request, changer).catch(adviseRepair(lake));
    return { mode, lake: lake.location, to, setAside, broughtBack, settings: changedSettings(last, settings) };
  };

  if (mode === 'dryRun') return withSnapshot(lake, undefined, ({ commit }) => preview(commit));
  await latestSnapshot(lake); // Leaves no lock in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    const last = (await publishLatest(lake, options.settings, options.signal))!;
    const planned = await preview(last);
    if (mode === 'later') {
      await requestRollback(lake, request, last);
      return planned;
    }
    const reporter = new Reporter(options);
    const commit = await commitRollback(options, reporter, lake, last, request);
    await updateCatalog(options, reporter, lake, commit);
    return { ...planned, commit: commit.number, changes: commit.changes };
  });
}

/** Makes the commit that `rollback --later` has asked for, if it has. Resolves to the newest commit. */
export async function meetRollbackRequest(
  options: RunOptions,
  reporter: Reporter,
  lake: Store,
  last: Commit | undefined,
): Promise<Commit | undefined> {
  const request = last && (await readRollbackRequest(lake, last));
  if (!request) return last;
  const commit = await commitRollback(options, reporter, lake, last, request);
  reporter.warn(`Commit ${commit.number} rolls back to commit ${request.to}, as rollback --later asked.`);
  return commit;
}

async function commitRollback(
  options: RunOptions,
  reporter: Reporter,
  lake: Store,
  last: Commit,
  request: RollbackRequest,
): Promise<Commit> {
  const target = await readTarget(lake, last, request);
  const shape = shapeOfRollback(options.settings, last, target, request);
  const run = {
    ...(await beginRun(options, reporter, { lake, last, shape, cause: 'rollback' })),
    restores: request.to,
  };
  return updateLake(run, reporter, async ({ dispatcher, inventory }) => {
    const changer = new StateChanger(run.staging.number, run.undo);
    const update = await rowsAsTheyAre(run, dispatcher, inventory, changer);
    if (changer.changes.undoFrom > request.to)
      throw new DataError(
        `The ledger of ${lake.location} is not whole, so nothing was rolled back. ${repairAdvice(lake)}`,
      );
    const { ledger } = await rollBackLedger(update.ledger, request, changer);
    const keeps = update.keeps || (request.places.length === 0 && target.history!.keeps);
    return finishRows(run, dispatcher, { ...update, ledger, keeps, requests: [ROLLBACK_KEY] });
  });
}

/** @throws A UsageError for a commit that is out of reach. */
async function readTarget(lake: Store, last: Commit, { to }: RollbackRequest): Promise<StoredCommit> {
  const oldest = oldestRestorable(last, Date.now());
  if (to > last.number)
    throw new UsageError(`There is no commit ${to} in ${lake.location}: the newest is ${last.number}.`);
  const target = to >= oldest ? await new LakeLog(lake).readStored(to) : undefined;
  if (target?.history) return target;
  const reason =
    to >= oldest
      ? 'its file was lost, or is of format 1'
      : `rows are held for ${countOf(last.undo?.days ?? 0, 'day')} (undo.days), and not across an upgrade or a loss of stored rows`;
  throw new UsageError(
    `Commit ${to} can no longer be restored: ${reason}. The oldest that can is commit ${Math.min(last.number, Math.max(oldest, to + 1))}. ` +
      `A rollback to commit ${last.number} changes nothing, and cancels one that waits for the next run.`,
  );
}

function shapeOfRollback(given: Settings, last: Commit, target: StoredCommit, { places }: RollbackRequest): Shape {
  if (places.length > 0) return shapeOfCommit(given, last);
  const now = last.history!;
  const then = target.history!;
  // Format 2 did not record its --field, which the lake has had since.
  const keys = RESTORED_SETTINGS.filter((key) => then.remembered ?? key !== 'read.fields');
  const remembered = { ...now.remembered, ...Object.fromEntries(keys.map((key) => [key, then.remembered?.[key]])) };
  const read = then.read ? { ...then.read, omitFields: omittedFieldsOf(last) } : now.read;
  // The songs keep the folders that they have now.
  const tables = schemaOfCommit(target).tables.map((table) => ({
    ...table,
    partitionBy: (schemaOfCommit(last).tables.find(({ name }) => name === table.name) ?? table).partitionBy,
  }));
  const { repairText, excludedUsers } = then.settings;
  const settings = { ...now.settings, repairText, excludedUsers };
  const history: History = {
    ...now,
    remembered,
    read,
    schema: withFieldIds({ tables }, now.schema),
    settings,
    keepsFromMs: then.keepsFromMs,
    accepted: then.accepted,
  };
  return { ...shapeOfCommit(given, { ...last, history }), undo: shapeOfCommit(given, last).undo };
}

function changedSettings(last: Commit, settings: Settings): Remembered {
  const [before, after] = [last.history?.remembered ?? {}, rememberedOf(settings)];
  const changed = RESTORED_SETTINGS.filter((key) => !isDeepStrictEqual(before[key], after[key]));
  return Object.fromEntries(changed.map((key) => [key, after[key] ?? null]));
}
