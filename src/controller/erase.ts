import type { Counts } from '../collections/counts.js';
import { CommitLog } from '../commits/commit-log.js';
import { type Commit, manifestsOf, schemaOfCommit } from '../commits/commit.js';
import { filesToRead, sizeOfTable } from '../formats/formats.js';
import { type ErasedUsers, readErased, rememberErased, type UserId } from '../lake/erased.js';
import { publishLatest } from '../lake/inspect.js';
import { latestSnapshot, readTableFile, type Snapshot, withSnapshot } from '../lake/snapshot.js';
import { isFormat1 } from '../migrations/format-1.js';
import { readTableRows } from '../parquet/read.js';
import type { Store } from '../store/store.js';
import { isKnown } from '../stored-rows/file-states.js';
import { recordStreamOf } from '../stored-rows/files/record-streams.js';
import { readStreams } from '../stored-rows/files/section-reader.js';
import { FILE_COLUMN } from '../stored-rows/files/streams.js';
import { Ledger } from '../stored-rows/ledger.js';
import { StateChanger } from '../stored-rows/row-changes.js';
import { storedNameOf, type Table, USER_ID_COLUMN } from '../tables/table.js';
import { updateCatalog } from './catalog.js';
import { type RunOptions, shapeOfCommit } from './context.js';
import { Reporter } from './reporter.js';
import { finishRows, rowsAsTheyAre } from './rows/update-rows.js';
import { beginRun, updateLake, whileLocked } from './update-lake.js';

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: Record<string, number>;
  /** Events that were stored whole, whether or not a table showed them. Absent where none are. */
  storedEvents?: number;
  commit?: number;
}

/** Says what would go, and writes nothing. */
export async function previewErasure(lake: Store, ids: readonly UserId[]): Promise<LakeErasure> {
  const erased = (await readErased(lake)).with(ids);
  return withSnapshot(lake, undefined, async (snapshot) => {
    const { commit } = snapshot;
    const removed: Counts = {};
    for (const table of tablesWithUsers(commit)) removed[table.name] = await countErased(snapshot, table, erased);
    const storedEvents = commit.history?.events && (await countStoredEvents(snapshot, erased));
    return { lake: lake.location, removed, storedEvents };
  });
}

const tablesWithUsers = (commit: Commit): Table[] =>
  schemaOfCommit(commit).tables.filter(({ columns }) => columns.map(storedNameOf).includes(USER_ID_COLUMN));

async function countStoredEvents({ lake, commit }: Snapshot, erased: ErasedUsers): Promise<number> {
  const stream = recordStreamOf(schemaOfCommit(commit), 'logs').name;
  let count = 0;
  for await (const { files, rowFiles } of new Ledger(lake, manifestsOf(commit)).segments()) {
    for (const rowFile of rowFiles) {
      for await (const { batch } of readStreams(lake, rowFile, [stream])) {
        const users = batch.vector(USER_ID_COLUMN);
        const isTheirs = (file: number, row: number): boolean =>
          isKnown(files[file]!) && erased.has(users.get(row) as UserId | null);
        count += batch.numbers(FILE_COLUMN.name).filter(isTheirs).length;
      }
    }
  }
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
  await latestSnapshot(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    const { settings, signal } = options;
    if (isFormat1((await latestSnapshot(lake)).commit)) {
      await new CommitLog(lake).barOlderReleases((await publishLatest(lake, settings, signal))!.number);
    }
    // The ids come first, so that the next run erases them even if this one finds fault with the lake.
    await rememberErased(lake, ids);
    if (isDeferred) return { lake: lake.location };

    const last = (await publishLatest(lake, settings, signal))!;
    const next = await commitErasure(options, lake, last);
    await updateCatalog(options, new Reporter(options), lake, next);
    const removed: Counts = {};
    for (const { name } of tablesWithUsers(last)) {
      removed[name] = sizeOfTable(last.parts, name).rows - sizeOfTable(next.parts, name).rows;
    }
    const before = last.history?.events;
    const storedEvents = before && before.count - (next.history?.events?.count ?? 0);
    return { lake: lake.location, removed, storedEvents, commit: next.number };
  });
}

/** Makes the commit that takes the remembered users out, and changes nothing else. The caller holds the lock. */
export async function commitErasure(options: RunOptions, lake: Store, last: Commit): Promise<Commit> {
  const reporter = new Reporter(options);
  const shape = shapeOfCommit(options.settings, last);
  const run = { ...(await beginRun(options, reporter, { lake, last, shape, cause: 'erase' })), isErasing: true };
  return updateLake(run, reporter, async ({ dispatcher, inventory }) => {
    const changer = new StateChanger(run.staging.number, run.undo);
    return finishRows(run, dispatcher, await rowsAsTheyAre(run, dispatcher, inventory, changer));
  });
}
