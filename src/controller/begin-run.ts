// Settles all that a command needs to know before it changes a lake.
import { asRemembered, changedKeys, type Remembered, rememberedEntries } from '../config/remembered.js';
import { toInt64 } from '../input/fields/values.js';
import { keysOfField, parseFieldMap } from '../input/records/typed-reader.js';
import { type Cause, type Commit, omitsMore } from '../ledger/commits/commit.js';
import { withLock } from '../ledger/commits/lock.js';
import { type ErasedList, ErasedUsers, marksIn, marksNewTo, readErasedLists } from '../ledger/erased-users.js';
import { Inventory } from '../ledger/inventory.js';
import { readLedgerSources, readRefusal } from '../ledger/refusal.js';
import { isMet } from '../ledger/requests.js';
import { keepingAllEvents, retentionAt, undoAfter } from '../ledger/retention.js';
import { inspectForWriting } from '../publish/inspect.js';
import { publishLatest } from '../publish/publish.js';
import type { Store } from '../store/store.js';
import { CatalogUpdater } from './catalog.js';
import { letsPass } from './checks/severity.js';
import { makeSetup, type Run, type RunOptions, type Setup } from './context.js';
import { Reporter } from './reporter.js';

export interface Beginning extends Partial<Pick<Run, 'accepted' | 'restores' | 'meets' | 'inspection'>> {
  lake: Store;
  /** The newest commit, which is published. */
  last: Commit | undefined;
  cause: Cause;
  /** By default, those of the last commit. */
  remembered?: Remembered;
  /** For a command without input, which expires nothing by the clock. By default, that of the last commit. */
  keepsFromMs?: number;
  erasedLists?: ErasedList[];
  /** The marks of users to search for, even if they have been erased before. */
  erasingAgain?: readonly string[];
}

/** What a command has while it holds the lock. */
export interface Locked extends RunOptions {
  catalog: CatalogUpdater;
}

/** Runs `work` under the lake's lock, with a signal that also fires if the lock is lost. */
export function whileLocked<T>(
  options: RunOptions,
  lake: Store,
  work: (options: Locked) => Promise<T>,
  { isRun = false } = {},
): Promise<T> {
  const { settings, report, log, signal } = options;
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  const catalog = new CatalogUpdater(options, new Reporter(options), lake, isRun);
  return withLock(lake, lock, (signal) => work({ ...options, signal, catalog }));
}

/** Runs `work` under the lock of a lake that has stored something, with its newest commit published. */
export async function whileEditing<T>(
  options: RunOptions,
  lake: Store,
  work: (options: Locked, last: Commit | undefined) => Promise<T>,
): Promise<T> {
  await readLedgerSources(lake); // Leaves no lock in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (locked) => work(locked, await finishPublishing(locked, lake)));
}

export function finishPublishing({ settings, signal, catalog }: Locked, lake: Store): Promise<Commit | undefined> {
  return publishLatest(lake, { catalog: catalog.unlessLeft, overwrite: letsPass('foreign_files', settings) }, signal);
}

/** The marks of the users that the stored rows of a commit may still hold. */
export function findUnerased(lists: readonly ErasedList[], last: Commit | undefined): string[] {
  const askedAgain = lists.filter((list) => list.after !== undefined && !isMet('erase', list, last));
  return [...new Set([...marksNewTo(last, marksIn(lists)), ...marksIn(askedAgain)])];
}

/** For a caller that holds the lock. */
export async function beginRun(options: Locked, reporter: Reporter, beginning: Beginning): Promise<Run> {
  const { stores, runner, signal, catalog } = options;
  const { runId, startedAt } = options.report;
  const { lake, last, cause, restores } = beginning;
  const lists = beginning.erasedLists ?? (await readErasedLists(lake));
  const marks = marksIn(lists);
  const remembered = await catalog.withPlace(beginning.remembered ?? last?.settings ?? {}, last);
  const setup = makeSetup(options.settings, withoutErased(remembered, marks), last);
  const { settings } = setup;
  // A run has an erasure of its own before it.
  const unerased = cause === 'run' ? [] : findUnerased(lists, last);
  const erasing = [...new Set([...unerased, ...(beginning.erasingAgain ?? [])])];

  const inspection =
    beginning.inspection ?? (await reporter.timed('inspect', () => inspectForWriting(lake, last, setup)));
  await runner.adopt(signal);
  const inventory = await reporter.timed('inspect', () => Inventory.list(lake));
  const nowMs = Date.now();
  const changesFields = changedKeys(last?.settings ?? {}, setup.remembered).includes('read.fields');
  const recent = undoAfter(last, settings.undo.days, nowMs);
  const undo = changesFields ? keepingAllEvents(recent) : recent;
  const retention =
    cause === 'run'
      ? retentionAt(nowMs, settings.retention.months, undo, changesFields ? undefined : last)
      : { keepsFromMs: beginning.keepsFromMs ?? last?.keepsFromMs ?? 0, storesFromMs: 0 };
  return {
    ...setup,
    stores,
    runner,
    signal,
    telemetry: reporter,
    startedAt,
    nowMs,
    lake,
    catalog,
    inspection,
    inventory,
    cause,
    restores,
    erasing,
    retention,
    undo,
    refusal: await readRefusal(lake, last, inventory.refusals),
    staging: { number: (last?.number ?? 0) + 1, runId },
    erased: new ErasedUsers(marks, marks.length > 0 ? findUserIdKeys(setup, last, erasing) : []),
    isOmitting: omitsMore(setup.remembered, last),
    accepted: beginning.accepted ?? last?.accepted ?? {},
    meets: { ...beginning.meets, ...(unerased.length > 0 && { erase: [] }) },
  };
}

/** An erased user has no rows to exclude, and their id must not stay in the lake. */
export function withoutErased(remembered: Remembered, marks: readonly string[]): Remembered {
  const erased = new ErasedUsers(marks);
  const excludeUsers = rememberedEntries(remembered, 'excludeUsers').filter((id) => !erased.has(toInt64(id)));
  return asRemembered({ ...remembered, excludeUsers });
}

/** The keys of earlier erasures stay, or a change of `--field` would bring those users back as guests. */
function findUserIdKeys({ schema, settings }: Setup, last: Commit | undefined, erasing: readonly string[]): string[] {
  const current = erasing.length > 0 ? keysOfField(parseFieldMap(schema, settings.read.fields), 'userId') : [];
  const keys = [...new Set([...current, ...(last?.erasures.userIdKeys ?? [])])];
  return keys.length > 0 ? keys : ['userId'];
}
