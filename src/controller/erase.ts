import type { Counts } from '../collections/counts.js';
import { CommitLog } from '../commits/commit-log.js';
import { type Commit, manifestsOf, schemaOfCommit } from '../commits/commit.js';
import { FORMATS_AS_THEY_ARE } from '../config/format-settings.js';
import type { Settings } from '../config/schema.js';
import { filesToRead, sizeOfTable } from '../formats/formats.js';
import { type ErasedUsers, readErased, rememberErased, type UserId } from '../lake/erased.js';
import { publishLatest } from '../lake/inspect.js';
import { withLock } from '../lake/lock.js';
import { latestSnapshot, readTableFile, type Snapshot, withSnapshot } from '../lake/snapshot.js';
import { isFormat1, settingsOfFormat1 } from '../migrations/format-1.js';
import { readTableRows } from '../parquet/read.js';
import type { Store } from '../store/store.js';
import { recordStreamOf } from '../stored-rows/files/record-streams.js';
import { readIndex, readSections } from '../stored-rows/files/section-reader.js';
import { FILE_COLUMN } from '../stored-rows/files/streams.js';
import { Ledger } from '../stored-rows/ledger.js';
import { retentionAsItIs } from '../stored-rows/retention.js';
import { storedNameOf, type Table, USER_ID_COLUMN } from '../tables/table.js';
import type { RunOptions } from './context.js';
import { Reporter } from './reporter.js';
import { beginRun, updateLake } from './run.js';

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: Record<string, number>;
  /** Events that were stored whole, whether or not a table showed them. Absent where none are. */
  storedEvents?: number;
  commit?: number;
}

const ONLY_ERASING = { full: false, ...FORMATS_AS_THEY_ARE } satisfies Partial<Settings>;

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
      const sections = (await readIndex(lake, rowFile)).filter((section) => section.stream === stream);
      for await (const { batch } of readSections(lake, sections)) {
        const users = batch.vector(USER_ID_COLUMN);
        const isTheirs = (file: number, row: number): boolean =>
          files[file]!.state !== 'void' && erased.has(users.get(row) as UserId | null);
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
  const { settings, report, log, signal } = options;
  const { commit: found } = await latestSnapshot(lake); // Leaves nothing in a place that is not a lake.
  // It changes none of the settings that the lake remembers. An older format remembers none, not even the user's key.
  const given = settings.given.filter((key) => key === 'read.fields' && !found.history?.remembered);
  await lake.checkWritable();
  const lock = { settings: settings.lock, runId: report.runId, log, signal };
  return withLock(lake, lock, async (signal) => {
    if (isFormat1((await latestSnapshot(lake)).commit)) {
      await new CommitLog(lake).barOlderReleases((await publishLatest(lake, settings, signal))!.number);
    }
    // The ids come first, so that the next run erases them even if this one finds fault with the lake.
    await rememberErased(lake, ids);
    if (isDeferred) return { lake: lake.location };
    const reporter = new Reporter(options);
    const erasing = { ...options, settings: { ...settings, ...ONLY_ERASING, given }, signal };
    const begun = await beginRun(erasing, reporter, lake);
    const last = begun.inspection.commit!;
    // An erasure leaves the tables as the last run shaped them.
    const tableSettings = last.history?.settings ?? settingsOfFormat1(last, begun.tableSettings);
    const run = {
      ...begun,
      schema: schemaOfCommit(last),
      tableSettings,
      retention: retentionAsItIs(last),
      isErasing: true,
    };
    const next = await updateLake(run, reporter);
    const removed: Counts = {};
    for (const { name } of tablesWithUsers(last)) {
      removed[name] = sizeOfTable(last.parts, name).rows - sizeOfTable(next.parts, name).rows;
    }
    const before = last.history?.events;
    const storedEvents = before && before.count - (next.history?.events?.count ?? 0);
    return { lake: lake.location, removed, storedEvents, commit: next.number };
  });
}
