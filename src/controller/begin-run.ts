// Settles all that a command needs to know before it changes a lake.
import { sumOf } from '../collections.js';
import { changedKeys, type Remembered } from '../config/remembered.js';
import { type Cause, type Commit, omitsMore } from '../ledger/commits/commit.js';
import { withLock } from '../ledger/commits/lock.js';
import { type ErasedList, hashesIn, hashesNewTo, makeErasureRules, readErasedLists } from '../ledger/erased-lists.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import { Inventory } from '../ledger/inventory.js';
import { readLedgerSources, readRefusal, settingsIn } from '../ledger/refusal.js';
import { isMet } from '../ledger/requests.js';
import { keepingAllEvents, retentionAt, undoAfter } from '../ledger/retention.js';
import { inspectForWriting } from '../publish/inspect.js';
import { publishLatest } from '../publish/publish.js';
import type { Store } from '../store/store.js';
import { mainBuilderOf } from '../tables/builders.js';
import { HOUR_MS } from '../tables/calendar.js';
import { CatalogUpdater } from './catalog.js';
import { letsPass } from './checks/checks.js';
import { makeSetup, openTelemetry, type Run, type RunOptions, type Telemetry, withoutErased } from './context.js';

export interface Beginning extends Partial<Pick<Run, 'accepted' | 'matches' | 'restores' | 'meets' | 'inspection'>> {
  /** The newest commit, which is published. */
  last: Commit | undefined;
  cause: Cause;
  /** By default, those that the lake has. */
  remembered?: Remembered;
  /** For a command without input, which expires nothing by the clock. By default, that of the last commit. */
  keepsFromMs?: number;
  erasedLists?: ErasedList[];
  /** The hashes of users to search for, even if they have been erased before. */
  erasingAgain?: readonly string[];
}

/** What a command has while it holds the lock. */
export interface Locked extends RunOptions {
  lake: Store;
  catalog: CatalogUpdater;
  telemetry: Telemetry;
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
  const telemetry = openTelemetry(options);
  const catalog = new CatalogUpdater(options, telemetry, lake, isRun);
  return withLock(lake, lock, (signal) => work({ ...options, signal, lake, catalog, telemetry }));
}

/** Runs `work` under the lock of a lake that has stored something, with its newest commit published. */
export async function whileEditing<T>(
  options: RunOptions,
  lake: Store,
  work: (options: Locked, last: Commit | undefined) => Promise<T>,
): Promise<T> {
  await readLedgerSources(lake); // Leaves no lock in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (locked) => work(locked, await finishPublishing(locked)));
}

export function finishPublishing({ settings, signal, lake, catalog }: Locked): Promise<Commit | undefined> {
  return publishLatest(lake, { catalog: catalog.unlessLeft, overwrite: letsPass('foreign_files', settings) }, signal);
}

/** The hashes of the users that the stored rows of a commit may still hold. */
export function findUnerased(lists: readonly ErasedList[], last: Commit | undefined): string[] {
  const askedAgain = lists.filter((list) => list.after !== undefined && !isMet('erase', list, last));
  return [...new Set([...hashesNewTo(last, hashesIn(lists)), ...hashesIn(askedAgain)])];
}

export async function beginRun(options: Locked, beginning: Beginning): Promise<Run> {
  const { lake, runner, signal, catalog, telemetry } = options;
  const { runId, startedAt } = options.report;
  const { last, cause, restores } = beginning;
  const lists = beginning.erasedLists ?? (await readErasedLists(lake));
  const hashes = hashesIn(lists);
  const stored =
    beginning.remembered ?? settingsIn({ commit: last, refusal: last ? undefined : await readRefusal(lake, last) });
  const remembered = await catalog.withPlace(stored, last);
  const setup = makeSetup(options.settings, withoutErased(remembered, hashes), last);
  const { settings } = setup;
  // A run has an erasure of its own before it.
  const unerased = cause === 'run' ? [] : findUnerased(lists, last);
  const erasing = [...new Set([...unerased, ...(beginning.erasingAgain ?? [])])];

  const inspection =
    beginning.inspection ?? (await telemetry.timed('inspect', () => inspectForWriting(lake, last, setup)));
  await runner.adopt(signal);
  const inventory = await telemetry.timed('inspect', () => Inventory.list(lake));
  const refusal = await readRefusal(lake, last, inventory.refusals);
  const erasureRules = makeErasureRules(lists, { commit: last, refusal }, { ...setup, isErasing: erasing.length > 0 });
  const plays = mainBuilderOf(setup.schema, 'logs');
  const nowMs = Date.now();
  // A clock that has fallen behind must not put all new events in the future.
  const latestMs = Math.max(nowMs, Date.parse(inspection.commit?.createdAt ?? '') || 0);
  const changesFields = changedKeys(last?.settings ?? {}, setup.remembered).includes('read.fields');
  const recent = undoAfter(last, settings.undo.days, nowMs);
  const undo = changesFields ? keepingAllEvents(recent) : recent;
  const retention =
    cause === 'run'
      ? retentionAt(nowMs, settings.retention.months, undo, changesFields ? undefined : last)
      : { keepsFromMs: beginning.keepsFromMs ?? last?.keepsFromMs ?? 0, storesFromMs: 0 };
  return {
    ...options,
    ...setup,
    startedAt,
    nowMs,
    futureFromMs: latestMs + settings.checks.maxAheadHours * HOUR_MS + 1,
    expectedEvents: sumOf(last?.parts ?? [], ({ kind, rowsIn }) => (kind === plays.partKind ? rowsIn : 0)),
    inspection,
    inventory,
    cause,
    restores,
    erasing,
    retention,
    undo,
    refusal,
    staging: { number: (last?.number ?? 0) + 1, runId },
    erased: new ErasedUsers(hashes, erasureRules),
    tags: last?.tags,
    matches: beginning.matches ?? last?.matches ?? [],
    isOmitting: omitsMore(setup.remembered, last),
    accepted: beginning.accepted ?? last?.accepted ?? {},
    meets: { ...beginning.meets, ...(unerased.length > 0 && { erase: [] }) },
    letsPass: (check) => letsPass(check, settings),
  };
}
