import type { Counts } from '../collections/counts.js';
import { CommitLog } from '../commits/commit-log.js';
import { type Commit, schemaOfCommit } from '../commits/commit.js';
import { FORMATS_AS_THEY_ARE } from '../config/format-settings.js';
import type { Settings } from '../config/schema.js';
import { filesToRead, sizeOfTable } from '../formats/formats.js';
import { type ErasedUsers, readErased, rememberErased, type UserId } from '../lake/erased.js';
import { withLock } from '../lake/lock.js';
import { latestSnapshot, readTableFile, type Snapshot, withSnapshot } from '../lake/snapshot.js';
import { isFormat1, settingsOfFormat1 } from '../migrations/format-1.js';
import { readTableRows } from '../parquet/read.js';
import type { Store } from '../store/store.js';
import { type Table, USER_ID_COLUMN } from '../tables/table.js';
import type { RunOptions } from './context.js';
import { Reporter } from './reporter.js';
import { beginRun, updateLake } from './run.js';

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: Record<string, number>;
  commit?: number;
}

const ONLY_ERASING = { full: false, ...FORMATS_AS_THEY_ARE } satisfies Partial<Settings>;

/** Says what would go, and writes nothing. */
export async function previewErasure(lake: Store, ids: readonly UserId[]): Promise<LakeErasure> {
  const erased = (await readErased(lake)).with(ids);
  const removed = await withSnapshot(lake, undefined, async (snapshot) => {
    const counts: Counts = {};
    for (const table of tablesWithUsers(snapshot.commit))
      counts[table.name] = await countErased(snapshot, table, erased);
    return counts;
  });
  return { lake: lake.location, removed };
}

const tablesWithUsers = (commit: Commit): Table[] =>
  schemaOfCommit(commit).tables.filter(({ columns }) => columns.some(({ name }) => name === USER_ID_COLUMN));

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
  const { settings, report, log, signal } = options;
  await latestSnapshot(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  return withLock(lake, lock, async (signal) => {
    const reporter = new Reporter(options);
    const begun = await beginRun({ ...options, settings: { ...settings, ...ONLY_ERASING }, signal }, reporter, lake);
    const last = begun.inspection.commit!;
    if (isFormat1(last)) await new CommitLog(lake).barOlderReleases(last.number);
    await rememberErased(lake, ids);
    if (isDeferred) return { lake: lake.location };
    // An erasure leaves the tables as the last run shaped them.
    const tableSettings = last.history?.settings ?? settingsOfFormat1(last, begun.tableSettings);
    const run = {
      ...begun,
      schema: schemaOfCommit(last),
      tableSettings,
      erased: begun.erased.with(ids),
      isErasing: true,
    };
    const next = await updateLake(run, reporter);
    const removed: Counts = {};
    for (const { name } of tablesWithUsers(last)) {
      removed[name] = sizeOfTable(last.parts, name).rows - sizeOfTable(next.parts, name).rows;
    }
    return { lake: lake.location, removed, commit: next.number };
  });
}
