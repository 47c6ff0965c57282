import { ALL_KEYS, isInRange, sumOf } from '../../collections.js';
import { type Part, spillsOf } from '../../ledger/commits/commit.js';
import { refOf, sectionsIn } from '../../ledger/row-files/section-finder.js';
import { folderColumnOf, foldersStream } from '../../ledger/row-files/streams.js';
import { countIn } from '../../ledger/segment.js';
import { isLive } from '../../ledger/spans.js';
import type { Partition, SongChanges } from '../../runner/tasks/tasks.js';
import { catalogueBuilderOf } from '../../tables/builders.js';
import { SONG_FOLDERS } from '../../tables/songs.js';
import type { Dispatcher } from '../dispatch.js';
import { assertAddsUp } from '../tables/check-counts.js';
import { cutEvenly, type Limit } from '../tables/cut-ranges.js';
import { isPreviousValid, planLatestByKey, segmentsWith } from '../tables/plan-latest-by-key.js';
import type { Plan, Planner } from '../tables/planner.js';

/**
 * With a folder for each artist the time goes on files, so even a small catalogue is shared out. A few new songs touch
 * every one of those parts, at two writes each, so they are kept few.
 */
const SHARED_FOLDERS = { rowsEach: 2000, mostPartitions: 4 };

/** The latest record of every song. */
export interface Catalogue {
  parts: Part[];
  /** Songs that leave with files that are dropped. */
  droppedRows: number;
  /** Undefined when any song may have changed. */
  changes: SongChanges | undefined;
  filledColumns: string[];
}

export async function buildCatalogue(planner: Planner, dispatcher: Dispatcher): Promise<Catalogue> {
  const builder = catalogueBuilderOf(planner.schema);
  const plan = await planLatestByKey(planner, dispatcher, builder);
  const { reused } = plan;
  const partitions = [...plan.partitions];
  const fanOut = reused.length + partitions.length;
  const units = partitions.map((partition) => ({ ...partition, fanOut }));
  const results = await dispatcher.dispatch('dedupe', units, {
    weightOf: ({ weight }) => weight,
    describe: ({ kind }) => kind,
  });

  const isRead = isPreviousValid(planner, builder) ? planner.finder.isArriving : isLive;
  let stored = 0;
  for await (const { files } of segmentsWith(planner, 'songs', isRead)) stored += countIn(files.filter(isRead), 'rows');
  const reduced = sumOf(results, ({ part }) => part.rowsIn);
  assertAddsUp('song records', stored, reduced);

  const changes = results.map((result) => result.changes).filter((known) => known !== undefined);
  const merged = {
    joinKeys: changes.flatMap(({ joinKeys }) => joinKeys),
    folders: changes.flatMap(({ folders }) => folders),
  };
  return {
    parts: [...reused, ...results.map(({ part }) => part)],
    droppedRows: sumOf(results, ({ droppedRows }) => droppedRows),
    changes: changes.length === results.length ? merged : undefined,
    filledColumns: results.flatMap(({ filledColumns = [] }) => filledColumns),
  };
}

/** Plans the folders of the songs table in which a song changed. */
export async function planSongFolders(planner: Planner, { parts, changes }: Catalogue): Promise<Plan> {
  const { schema } = planner;
  const isIncremental = planner.isIncremental(SONG_FOLDERS);
  const last = planner.lastParts(SONG_FOLDERS);
  const isUnchanged = (part: Part): boolean =>
    planner.isIntact(part) && changes !== undefined && !changes.folders.some((key) => isInRange(key, part.range));
  const reused = last.filter(isUnchanged);
  const wholes = isIncremental ? last.filter((part) => !isUnchanged(part)).map(({ range }) => range) : [ALL_KEYS];
  if (wholes.length === 0) return { reused, partitions: [] };

  const sections = await planner.finder.inSpills(spillsOf(parts), foldersStream(schema));
  const mostRows = planner.partitionRows.latestByKey;
  const share = Math.max(
    SHARED_FOLDERS.rowsEach,
    sumOf(sections, ({ weight }) => weight) / SHARED_FOLDERS.mostPartitions,
  );
  // A part is shared out when it is first made. Later it only has to fit, as few of its files change.
  const isShared = folderColumnOf(schema) !== undefined && !isIncremental;
  const limit: Limit = { weight: isShared ? Math.min(mostRows, share) : mostRows };
  const replacedIn = planner.replacedIn(SONG_FOLDERS);
  // An artist's folder has one file, whichever part writes it.
  const kept = folderColumnOf(schema) ? [] : planner.rangesToKeep(SONG_FOLDERS);
  const partitions = wholes
    .flatMap((whole) => cutEvenly(sectionsIn(sections, whole), whole, limit, kept))
    .map(({ range, weight }): Partition => ({
      kind: SONG_FOLDERS,
      range,
      weight,
      sections: sectionsIn(sections, range).map(refOf),
      replaces: replacedIn(range),
    }));
  return { reused, partitions };
}
