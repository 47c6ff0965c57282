// A rollback is a commit like any other. It makes the files count that counted at an earlier commit, under that
// commit's settings.
import type { Commit } from '../ledger/commits/commit.js';
import { isWholeCommit, LakeLog, noLakeAt } from '../ledger/commits/lake-log.js';
import { repairAdvice } from '../ledger/commits/own-files.js';
import { oldestRestorable } from '../ledger/commits/undo.js';
import { changedKeys, type Remembered, rememberedValue } from '../config/remembered.js';
import { DataError, UsageError } from '../errors.js';
import { readErased } from '../ledger/erased-users.js';
import { withSnapshot } from '../publish/snapshot.js';
import type { Store } from '../store/store.js';
import { adviseRepair } from '../ledger/row-files/extents.js';
import { openLedger } from '../ledger/refusal.js';
import {
  listForgetRequests,
  readRollbackRequest,
  requestRollback,
  ROLLBACK_KEY,
  type RollbackRequest,
} from '../ledger/requests.js';
import { findEntriesAt, parsePlaces, rollBackLedger, type RolledBack } from '../ledger/rollback.js';
import { isDiscarded, SpanEditor } from '../ledger/spans.js';
import type { Changes } from '../telemetry/changes.js';
import { countOf } from '../text.js';
import { type Beginning, beginRun, type Locked, whileEditing, withoutErased } from '../controller/begin-run.js';
import type { EditMode, RunOptions } from '../controller/context.js';
import { Reporter } from '../controller/reporter.js';
import { editLake } from '../controller/update-lake.js';

/** The remembered settings that go back with the rows, as they decide which rows the records give. */
const RESTORED_SETTINGS = [
  ...['events', 'columns', 'retention.months', 'excludeUsers', 'repairText', 'exclude', 'missingInput'],
  ...['read.fields', 'read.playPages', 'read.recordsAt'],
  ...['read.legacyEncoding', 'read.deliveryFields', 'read.inputTimeZone'],
];

export interface Rollback extends Omit<RolledBack, 'ledger'> {
  mode: EditMode;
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
  { to, paths, mode }: { to: number; paths: readonly string[]; mode: EditMode },
): Promise<Rollback> {
  const request: RollbackRequest = { to, places: parsePlaces(paths, '--file') };
  const preview = async (last: Commit): Promise<Rollback> => {
    const { remembered = last.settings } = await readTarget(lake, last, request);
    const ledger = openLedger(lake, { commit: last });
    if (request.places.length > 0) await findEntriesAt(lake, ledger, request.places, (entry) => !isDiscarded(entry));
    const editor = new SpanEditor(last.number + 1, last.undo);
    const { setAside, broughtBack } = await rollBackLedger(ledger, request, editor).catch(adviseRepair(lake));
    const changed = changedKeys(last.settings, remembered).map((key) => [key, remembered[key] ?? null] as const);
    return { mode, lake: lake.location, to, setAside, broughtBack, settings: Object.fromEntries(changed) };
  };

  if (mode === 'dryRun') return withSnapshot(lake, undefined, ({ commit }) => preview(commit));
  return whileEditing(options, lake, async (options, last) => {
    if (!last) throw noLakeAt(lake);
    const planned = await preview(last);
    // What `forget --later` has asked for came after the commit, and so is taken back too.
    if (request.places.length === 0) await lake.remove(await listForgetRequests(lake));
    if (mode === 'later') {
      await requestRollback(lake, request, last);
      return planned;
    }
    const reporter = new Reporter(options);
    const commit = await commitRollback(options, reporter, lake, last, request);
    await options.catalog.finish(commit);
    return { ...planned, commit: commit.number, changes: commit.changes };
  });
}

/** Makes the commit that `rollback --later` has asked for, if it has. Resolves to the newest commit. */
export async function meetRollbackRequest(
  options: Locked,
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
  options: Locked,
  reporter: Reporter,
  lake: Store,
  last: Commit,
  request: RollbackRequest,
): Promise<Commit> {
  const target = await readTarget(lake, last, request);
  const meets = { rollback: [ROLLBACK_KEY] };
  const run = await beginRun(options, reporter, {
    lake,
    last,
    cause: 'rollback',
    restores: request.to,
    meets,
    ...target,
  });
  const commit = await editLake(run, reporter, async (ledger, editor) => {
    if (editor.changes.undoFrom <= request.to) return (await rollBackLedger(ledger, request, editor)).ledger;
    throw new DataError(
      `The ledger of ${lake.location} is not whole, so nothing was rolled back. ${repairAdvice(lake)}`,
    );
  });
  return commit!;
}

/**
 * What goes back beside the rows, which is nothing for a rollback of some files.
 *
 * @throws A UsageError for a commit that is out of reach.
 */
async function readTarget(
  lake: Store,
  last: Commit,
  { to, places }: RollbackRequest,
): Promise<Pick<Beginning, 'remembered' | 'keepsFromMs' | 'accepted'>> {
  const oldest = oldestRestorable(last, Date.now());
  if (to > last.number)
    throw new UsageError(`There is no commit ${to} in ${lake.location}: the newest is ${last.number}.`);
  const target = to >= oldest ? await new LakeLog(lake).readStored(to) : undefined;
  if (target && isWholeCommit(target) && !target.lacksLedger) {
    if (places.length > 0) return {};
    const restored = Object.fromEntries(RESTORED_SETTINGS.map((key) => [key, target.settings[key]]));
    const remembered = withoutErased({ ...last.settings, ...restored }, (await readErased(lake)).marks);
    return { remembered, keepsFromMs: target.keepsFromMs, accepted: target.accepted };
  }
  const days = countOf(rememberedValue(last.settings, 'undo.days'), 'day');
  const reason =
    to >= oldest
      ? 'its file was lost, or is of format 1'
      : `rows stay stored for ${days} (undo.days), and not across a loss of stored rows`;
  throw new UsageError(
    `Commit ${to} can no longer be restored: ${reason}. The oldest that can is commit ${Math.min(last.number, Math.max(oldest, to + 1))}. ` +
      `A rollback to commit ${last.number} changes nothing, and cancels one that waits for the next run.`,
  );
}
