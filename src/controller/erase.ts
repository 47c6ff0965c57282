import type { Settings } from '../config/schema.js';
import { filesToRead, sizeOfTable, type TableSettings } from '../commits/commit.js';
import { CommitLog } from '../commits/commit-log.js';
import { type ErasedUsers, readErased, rememberErased, type UserId } from '../lake/erased.js';
import { withLock } from '../lake/lock.js';
import { latestSnapshot, readTableFile, type Snapshot, withSnapshot } from '../lake/snapshot.js';
import { readTableRows } from '../parquet/read.js';
import type { Store } from '../store/store.js';
import { songplays } from '../tables/songplays.js';
import type { Table } from '../tables/table.js';
import { users } from '../tables/users.js';
import type { Run, RunOptions } from './context.js';
import { beginRun, updateLake } from './run.js';

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: { songplays: number; users: number };
  commit?: number;
}

const ONLY_ERASING = { full: false, formats: 'auto', delta: { retainDays: 'auto' } } satisfies Partial<Settings>;

/** Says what would go, and writes nothing. */
export async function previewErasure(lake: Store, ids: readonly UserId[]): Promise<LakeErasure> {
  const erased = (await readErased(lake)).with(ids);
  const removed = await withSnapshot(lake, undefined, async (snapshot) => ({
    songplays: await countErased(snapshot, songplays, erased),
    users: await countErased(snapshot, users, erased),
  }));
  return { lake: lake.location, removed };
}

async function countErased(snapshot: Snapshot, table: Table, erased: ErasedUsers): Promise<number> {
  let count = 0;
  for (const file of filesToRead(snapshot.commit.parts, table.name)) {
    for await (const rows of readTableRows(table, file.path, await readTableFile(snapshot, file), ['user_id'])) {
      count += rows.filter((row) => erased.has(row.user_id as UserId | null)).length;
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
  const { settings, report, log, signal } = options;
  await latestSnapshot(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  return withLock(lake, lock, async (signal) => {
    const begun = await beginRun({ ...options, settings: { ...settings, ...ONLY_ERASING }, signal }, lake);
    const last = begun.survey.commit!;
    if (!last.history) await new CommitLog(lake).barOlderReleases(last.number);
    await rememberErased(lake, ids);
    if (isDeferred) return { lake: lake.location };
    await updateLake({
      ...begun,
      tableSettings: settingsOfLake(begun),
      erased: begun.erased.with(ids),
      isErasing: true,
    });
    const lostBy = ({ name }: Table): number => sizeOfTable(last.parts, name).rows - report.tables[name].rows;
    return {
      lake: lake.location,
      removed: { songplays: lostBy(songplays), users: lostBy(users) },
      commit: report.commit,
    };
  });
}

/** An erasure leaves the tables as the last run shaped them. Format 1 recorded only their layout. */
function settingsOfLake({ survey, tableSettings }: Run): TableSettings {
  const { history, layout } = survey.commit!;
  const parquet = { ...tableSettings.parquet, ...layout } as TableSettings['parquet'];
  return history?.settings ?? { ...tableSettings, parquet, repairText: false };
}
