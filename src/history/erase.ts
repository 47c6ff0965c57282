import type { Counts } from '../collections.js';
import { rememberedEntries } from '../config/remembered.js';
import { beginRun, finishPublishing, whileLocked } from '../controller/begin-run.js';
import type { RunOptions } from '../controller/context.js';
import { editLake } from '../controller/update-lake.js';
import { parseFieldMap } from '../input/rows/field-map.js';
import type { Commit } from '../ledger/commits/commit.js';
import { ErasedUsers, readErased, rememberErased, type UserId } from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, readRefusal } from '../ledger/refusal.js';
import { visitRows } from '../ledger/row-files/read-rows.js';
import { SectionFinder } from '../ledger/row-files/section-finder.js';
import { otherStream, rowStream } from '../ledger/row-files/streams.js';
import { isActive } from '../ledger/spans.js';
import { filesToRead, sizeOfTable } from '../publish/formats.js';
import { readTableRows } from '../publish/parquet/read.js';
import { readTableFile, type Snapshot, withSnapshot } from '../publish/snapshot.js';
import type { Store } from '../store/store.js';
import { schemaOf } from '../tables/schema.js';
import { storedNameOf, type Table, USER_ID_COLUMN } from '../tables/table.js';

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: Record<string, number>;
  /** Events that were stored, whether or not a table showed them. */
  storedEvents?: number;
  commit?: number;
}

/** Says what would go, and writes nothing. */
export async function previewErasure(lake: Store, ids: readonly UserId[]): Promise<LakeErasure> {
  const erased = (await readErased(lake)).with(ids);
  const { commit, refusal } = await readLedgerSources(lake);
  if (!commit)
    return { lake: lake.location, removed: {}, storedEvents: await countStoredEvents(lake, { refusal }, erased) };
  return withSnapshot(lake, undefined, async (snapshot) => {
    const removed: Counts = {};
    for (const table of tablesWithUsers(snapshot.commit))
      removed[table.name] = await countErased(snapshot, table, erased);
    const sources = { commit: snapshot.commit, refusal: await readRefusal(lake, snapshot.commit) };
    return { lake: lake.location, removed, storedEvents: await countStoredEvents(lake, sources, erased) };
  });
}

const tablesWithUsers = (commit: Commit | undefined): Table[] =>
  (commit?.schema.tables ?? []).filter(({ columns }) => columns.map(storedNameOf).includes(USER_ID_COLUMN));

async function countStoredEvents(lake: Store, sources: LedgerSources, erased: ErasedUsers): Promise<number> {
  const streams = [rowStream(schemaOf(), 'logs'), otherStream(schemaOf(), 'logs')];
  const finder = new SectionFinder(lake, 0);
  let count = 0;
  for await (const segment of openLedger(lake, sources).filter(({ kind }) => kind === 'logs')) {
    await visitRows(lake, await finder.ofEntries([segment], streams, isActive), (row) => {
      if (erased.has(row(USER_ID_COLUMN) as UserId | null)) count++;
    });
  }
  return count;
}

/** All the stored events of a lake, whether or not they count. */
async function countAllEvents(lake: Store): Promise<number> {
  let count = 0;
  for await (const { entry } of openLedger(lake, await readLedgerSources(lake)).entries(isActive))
    count += entry.counts.events ?? 0;
  return count;
}

async function countErased(snapshot: Snapshot, table: Table, erased: ErasedUsers): Promise<number> {
  let count = 0;
  for (const file of filesToRead(snapshot.commit, table.name)) {
    for await (const rows of readTableRows(table, file.path, await readTableFile(snapshot, file), [USER_ID_COLUMN])) {
      count += rows.filter((row) => erased.has(row[USER_ID_COLUMN] as UserId | null)).length;
    }
  }
  return count;
}

/** Remembers the ids and, unless `isDeferred`, runs without input. It can be killed at any point, and repeated. */
export async function eraseFromLake(
  options: RunOptions,
  lake: Store,
  { ids, isDeferred }: { ids: readonly UserId[]; isDeferred: boolean },
): Promise<LakeErasure> {
  await readLedgerSources(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    // The ids come first, so that the next run erases them even if this one finds fault with the lake.
    const { commit } = await readLedgerSources(lake);
    await rememberErased(lake, ids, commit && mapsUserId(commit) ? commit.number : undefined);
    if (isDeferred) return { lake: lake.location };

    const last = await finishPublishing(options);
    const storedBefore = await countAllEvents(lake).catch(() => 0);
    const erasingAgain = new ErasedUsers().with(ids).marks;
    const next = await editLake(await beginRun(options, { last, cause: 'erase', erasingAgain }));
    if (next) await options.catalog.finish(next);
    const removed: Counts = {};
    for (const { name } of tablesWithUsers(last))
      removed[name] = sizeOfTable(last!.parts, name).rows - sizeOfTable(next!.parts, name).rows;
    const storedEvents = Math.max(0, storedBefore - (await countAllEvents(lake)));
    return { lake: lake.location, removed, storedEvents, commit: next?.number };
  });
}

/** Under `--field userId=…`, erasing a user again can find records and old versions that the first erasure could not. */
function mapsUserId({ schema, settings }: Commit): boolean {
  return parseFieldMap(schema, rememberedEntries(settings, 'read.fields')).some(({ field }) => field === 'userId');
}
