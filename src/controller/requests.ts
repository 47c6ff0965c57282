// Commits a request of `rollback` or `forget`, for the command itself or for the run that finds it stored. A rollback
// is a commit like any other. It makes the files count that counted at an earlier commit, under that commit's settings.
import { rememberedValue } from '../config/remembered.js';
import { DataError, UsageError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { isWholeCommit, LakeLog } from '../ledger/commits/log.js';
import { repairAdvice } from '../ledger/commits/own-files.js';
import { readErased, readErasedLists } from '../ledger/erased-lists.js';
import { openLedger, readRefusal } from '../ledger/refusal.js';
import {
  applyRequest,
  digestOfVersion,
  type EditRequest,
  isRollback,
  namedBy,
  readRequests,
  ROLLBACK_KEY,
  type RollbackRequest,
} from '../ledger/requests.js';
import { oldestRestorable } from '../ledger/retention.js';
import type { FileEntry } from '../ledger/segment.js';
import { findStillThere } from '../ledger/unread.js';
import type { Store } from '../store/store.js';
import { countOf } from '../text.js';
import { type Beginning, beginRun, findUnerased, type Locked } from './begin-run.js';
import { inputAccessIn, type RunOptions, withoutErased } from './context.js';
import type { LedgerEdit } from './rows/stored-rows.js';
import { editLake } from './update-lake.js';

/** The remembered settings that go back with the rows, as they decide which rows the records give. */
const RESTORED_SETTINGS = [
  ...['events', 'columns', 'retention.months', 'excludeUsers', 'repairText', 'exclude', 'missingInput'],
  ...['idType', 'matches'],
  ...['read.fields', 'read.playPages', 'read.recordsAt'],
  ...['read.legacyEncoding', 'read.deliveryFields', 'read.inputTimeZone'],
];

/** Makes a commit for each kind of request that `--later` has left. Resolves to the newest commit. */
export async function meetStoredRequests(options: Locked, newest: Commit | undefined): Promise<Commit | undefined> {
  const { lake, telemetry } = options;
  const { rollback, forget, forgetKeys } = await readRequests(lake, newest);
  let last = newest;
  if (rollback) {
    last = await commitRequest(options, { last }, rollback);
    telemetry.warn(`Commit ${last!.number} rolls back to commit ${rollback.to}, as rollback --later asked.`);
  }
  if (forget.length === 0) return last;

  // One commit meets them all. A file that has come back since its request stays.
  const ledger = openLedger(lake, { commit: last, refusal: await readRefusal(lake, last) });
  const tests = forget.map(namedBy);
  const named = await ledger.findEntries((entry) => tests.some((isNamed) => isNamed(entry)));
  const gone = await findGone(
    options,
    last,
    named.map(({ entry }) => entry),
  );
  const request = { places: forget.flatMap(({ places }) => places), versions: gone.map(digestOfVersion) };
  last = await commitRequest(options, { last, meets: { forget: forgetKeys } }, request);
  if (last) telemetry.warn(`Commit ${last.number} withdraws the files that forget --later named.`);
  else await lake.remove(forgetKeys);
  return last;
}

/** Resolves to the newest commit. Any rollback takes the place of one that is stored. */
export async function commitRequest(
  options: Locked,
  start: Pick<Beginning, 'last' | 'meets'>,
  request: EditRequest,
): Promise<Commit | undefined> {
  const { lake } = options;
  let { last } = start;
  let beginning: Beginning = { ...start, cause: 'forget' };
  if (isRollback(request)) {
    const target = await readTarget(lake, last!, request);
    // Once the rows have numbers, an erasure of the text 008 would miss the user 8. So one that waits comes first.
    const changesIdType = target.remembered && target.remembered.idType !== last!.settings.idType;
    if (changesIdType && findUnerased(await readErasedLists(lake), last).length > 0)
      last = await editLake(await beginRun(options, { last, cause: 'erase' }));
    beginning = {
      ...start,
      last,
      ...target,
      cause: 'rollback',
      restores: request.to,
      meets: { rollback: [ROLLBACK_KEY] },
    };
  }
  return editLake(await beginRun(options, beginning), editFor(lake, request));
}

export function editFor(lake: Store, request: EditRequest): LedgerEdit {
  return (ledger, editor) => {
    if (isRollback(request) && editor.changes.undoFrom > request.to)
      throw new DataError(`The ledger of ${lake.location} is not whole, so nothing was changed. ${repairAdvice(lake)}`);
    return applyRequest(ledger, request, editor);
  };
}

/** A file that this machine cannot reach counts as gone. If it is there after all, the next run reads it again. */
export async function findGone(
  { stores }: RunOptions,
  last: Commit | undefined,
  entries: FileEntry[],
): Promise<FileEntry[]> {
  stores.reachInputBy(inputAccessIn(last?.settings ?? {}));
  const lastSeen = entries.filter(({ isGone }) => !isGone);
  const there = new Set(await findStillThere(stores, lastSeen));
  return entries.filter((entry) => !there.has(entry));
}

/**
 * What goes back beside the rows, which is nothing for a rollback of some files.
 *
 * @throws A UsageError for a commit that is out of reach.
 */
export async function readTarget(
  lake: Store,
  last: Commit,
  { to, places }: RollbackRequest,
): Promise<Pick<Beginning, 'remembered' | 'keepsFromMs' | 'accepted' | 'matches'>> {
  const oldest = oldestRestorable(last, Date.now());
  if (to > last.number)
    throw new UsageError(`There is no commit ${to} in ${lake.location}: the newest is ${last.number}.`);
  const target = to >= oldest ? await new LakeLog(lake).readStored(to) : undefined;
  if (target && isWholeCommit(target) && !target.lacksLedger) {
    if (places.length > 0) return {};
    const restored = Object.fromEntries(RESTORED_SETTINGS.map((key) => [key, target.settings[key]]));
    const remembered = withoutErased({ ...last.settings, ...restored }, (await readErased(lake)).hashes);
    return { remembered, keepsFromMs: target.keepsFromMs, accepted: target.accepted, matches: target.matches ?? [] };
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
