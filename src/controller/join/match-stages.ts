import { sumOf } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import { ALL_KEYS } from '../../collections/ranges.js';
import type { Part } from '../../commits/commit.js';
import type { Match, Partition, SongChanges } from '../../tasks/tasks.js';
import type { Run } from '../context.js';
import { runStage } from '../dispatch.js';
import { cutEvenly } from '../tables/cut-ranges.js';
import { describePartition, type Planner } from '../tables/planner.js';
import { refOf, sectionsIn } from '../../stored-rows/section-finder.js';

const PARTS_PER_REACH = 100;
/** Matching reads the catalogue once and writes some of it again, so it pays only for more partitions than this. */
const MOST_READERS = 2;

/** The last commit's parts of plays that have heard a title whose song changed. */
export async function findReached(run: Run, planner: Planner, changes: SongChanges | undefined): Promise<Set<Part>> {
  const parts = planner.lastParts('plays');
  if (!changes) return new Set(parts);
  const groups = changes.titles.length === 0 ? [] : fillGroups(parts, PARTS_PER_REACH);
  const units = groups.map((group) => ({ titles: changes.titles, heard: group.map(({ spills }) => spills) }));
  const results = await runStage(run, 'reach', units, { describe: () => 'the plays that new songs reach' });
  const isReached = results.flatMap((result) => result.isReached);
  return new Set(parts.filter((_, index) => isReached[index]));
}

/** Gives each partition of plays its songs: a small catalogue whole, and of a large one only what it has heard. */
export async function withSongs(
  run: Run,
  planner: Planner,
  catalogue: readonly Part[],
  plays: readonly Partition[],
): Promise<Partition[]> {
  if (plays.length === 0) return [];
  const titles = await planner.finder.derived(catalogue, 'titles');
  const isSmall = sumOf(titles, ({ weight }) => weight) <= planner.dimensionRows;
  if (isSmall || plays.length <= MOST_READERS) {
    const songs = titles.map(refOf);
    return plays.map((partition) => ({ ...partition, songs }));
  }
  const listened = await runStage(run, 'listen', plays, {
    weightOf: ({ weight }) => weight,
    describe: describePartition,
  });
  const heard = await Promise.all(
    listened.map((result) => planner.finder.derived([{ spills: result.heard }], 'heard')),
  );
  const units = cutEvenly(titles, ALL_KEYS, { weight: planner.dimensionRows }).map(({ range }): Match => ({
    range,
    titles: sectionsIn(titles, range).map(refOf),
    heard: heard.map((sections) => sectionsIn(sections, range).map(refOf)),
  }));
  const matched = await runStage(run, 'match', units, { describe: () => 'titles' });
  return plays.map((partition, index) => ({ ...partition, songs: matched.flatMap(({ songs }) => songs[index]!) }));
}
