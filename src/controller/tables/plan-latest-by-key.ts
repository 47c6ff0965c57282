import { sumOf } from '../../collections/counts.js';
import { ALL_KEYS, isInRange } from '../../collections/ranges.js';
import type { InputKind } from '../../input/records.js';
import type { ManifestRef, Part } from '../../commits/commit.js';
import type { FileEntry, Segment } from '../../stored-rows/segment.js';
import { folderColumn, type Stream } from '../../stored-rows/files/streams.js';
import type { Partition, SongChanges } from '../../tasks/tasks.js';
import { cutEvenly, type Limit } from './cut-ranges.js';
import type { Plan, Planner } from './planner.js';
import { type Located, refOf, sectionsIn } from '../../stored-rows/section-finder.js';

type Contested = 'users' | 'artists' | 'catalogue';

const SOURCES: Record<Contested, { input: InputKind; stream: Stream }> = {
  users: { input: 'logs', stream: 'users' },
  artists: { input: 'songs', stream: 'artists' },
  catalogue: { input: 'songs', stream: 'songs' },
};

/** With a folder for each artist the time goes on files, so even a small catalogue is shared out. */
const SONG_FOLDERS = { rowsEach: 2000, mostPartitions: 8 };

/** Whether last night's winners of a kind of input can stand for all its older records. */
export const winnersStand = ({ buildsOnLast, rows }: Planner, input: InputKind): boolean =>
  buildsOnLast && !rows.changes.shrunk.has(input);

/** Plans the contests for a kind's keys: last night's winners against tonight's records, or else all records. */
export async function planContests(planner: Planner, kind: Contested): Promise<Plan> {
  const { finder } = planner;
  const { input, stream } = SOURCES[kind];
  const stand = winnersStand(planner, input);
  const limit: Limit = { weight: planner.dimensionRows, freeWidth: kind === 'users' ? planner.dimensionRows : 0 };
  const replacedIn = planner.replacedIn(kind);
  const arriving = planner.buildsOnLast
    ? await finder.arriving(await segmentsWith(planner, input, finder.isArriving), stream)
    : [];
  const records = stand ? arriving : await finder.live(await segmentsWith(planner, input, finder.matters), stream);

  const partitionsOf = (whole: Part['range'], weighed: Located[], winners?: Located[]): Partition[] =>
    cutEvenly(weighed, whole, limit).map(({ range, weight }) => ({
      kind,
      range,
      weight,
      sections: sectionsIn(records, range).map(refOf),
      winners: winners && { sections: sectionsIn(winners, range).map(refOf), stand },
      replaces: replacedIn(range),
    }));
  if (!planner.buildsOnLast) return { standing: [], partitions: partitionsOf(ALL_KEYS, records) };

  const plan: Plan = { standing: [], partitions: [] };
  for (const part of planner.lastParts(kind)) {
    const added = sectionsIn(arriving, part.range);
    if (stand && added.length === 0 && planner.isIntact(part)) {
      plan.standing.push(part);
      continue;
    }
    const winners = await finder.derived([part], stream);
    plan.partitions.push(...partitionsOf(part.range, [...winners, ...added], winners));
  }
  return plan;
}

export function segmentsWith(
  { rows }: Planner,
  input: InputKind,
  isWanted: (file: FileEntry) => boolean,
): Promise<Segment[]> {
  const mayHold = ({ hasSongs }: ManifestRef): boolean => input === 'logs' || hasSongs;
  return rows.ledger.find(({ kind, files }) => kind === input && files.some(isWanted), mayHold);
}

/** Plans the folders of the songs table in which a winner changed. */
export async function planSongs(
  planner: Planner,
  songPartitions: string,
  catalogue: readonly Part[],
  changes: SongChanges | undefined,
): Promise<Plan> {
  const last = planner.lastParts('songs');
  const stands = (part: Part): boolean =>
    planner.isIntact(part) && changes !== undefined && !changes.folders.some((key) => isInRange(key, part.range));
  const standing = last.filter(stands);
  const wholes = planner.buildsOnLast ? last.filter((part) => !stands(part)).map(({ range }) => range) : [ALL_KEYS];
  if (wholes.length === 0) return { standing, partitions: [] };

  const hasArtistFolders = folderColumn(songPartitions) !== undefined;
  const sections = await planner.finder.derived(catalogue, hasArtistFolders ? 'folders' : 'songs');
  const share = Math.max(SONG_FOLDERS.rowsEach, sumOf(sections, ({ weight }) => weight) / SONG_FOLDERS.mostPartitions);
  // A part is shared out when it is first made. Later it only has to fit, as few of its files change.
  const isShared = hasArtistFolders && !planner.buildsOnLast;
  const limit: Limit = { weight: isShared ? Math.min(planner.dimensionRows, share) : planner.dimensionRows };
  const replacedIn = planner.replacedIn('songs');
  const partitions = wholes
    .flatMap((whole) => cutEvenly(sectionsIn(sections, whole), whole, limit))
    .map(({ range, weight }): Partition => ({
      kind: 'songs',
      range,
      weight,
      sections: sectionsIn(sections, range).map(refOf),
      replaces: replacedIn(range),
    }));
  return { standing, partitions };
}
