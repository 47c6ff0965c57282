import { ALL_KEYS, fillGroups, sumOf } from '../../collections.js';
import { type Part, spillsOf } from '../../ledger/commits/commit.js';
import type { SectionRef } from '../../ledger/row-files/read-rows.js';
import { type Located, refOf, sectionsIn } from '../../ledger/row-files/section-finder.js';
import { JOIN_KEYS, titlesStream } from '../../ledger/row-files/streams.js';
import type { Impact, Match, Partition, SongChanges } from '../../runner/tasks/tasks.js';
import { mainBuilderOf } from '../../tables/builders.js';
import type { Dispatcher } from '../dispatch.js';
import { cutEvenly } from '../tables/cut-ranges.js';
import { describePartition, type Planner } from '../tables/planner.js';

const PARTS_PER_IMPACT = 100;
/** Matching reads the catalogue once and writes some of it again, so it pays only for more partitions than this. */
const MOST_READERS = 2;

/** Finds the last commit's parts of plays that contain a title whose song has changed. */
export async function findAffectedPlays(
  planner: Planner,
  dispatcher: Dispatcher,
  changes: SongChanges | undefined,
): Promise<Set<Part>> {
  const parts = planner.lastParts(mainBuilderOf(planner.schema, 'logs').partKind);
  if (!changes) return new Set(parts);
  const groups = changes.joinKeys.length === 0 ? [] : fillGroups(parts, PARTS_PER_IMPACT);
  const units = groups.map((group): Impact => ({
    changedKeys: changes.joinKeys,
    parts: group.map(({ spills }) => spills),
  }));
  const results = await dispatcher.dispatch('impact', units, { describe: () => 'the plays that new songs affect' });
  const isAffected = results.flatMap((result) => result.isAffected);
  return new Set(parts.filter((_, index) => isAffected[index]));
}

/** Gives each partition of plays its songs: a small catalogue whole, and of a large one those with its join keys. */
export async function withSongs(
  planner: Planner,
  dispatcher: Dispatcher,
  catalogue: readonly Part[],
  partitions: readonly Partition[],
): Promise<Partition[]> {
  const { schema, finder } = planner;
  const { partKind } = mainBuilderOf(schema, 'logs');
  const plays = partitions.filter(({ kind }) => kind === partKind);
  const others = partitions.filter(({ kind }) => kind !== partKind);
  if (plays.length === 0) return others;
  const songs = await finder.inSpills(spillsOf(catalogue), titlesStream(schema));
  const isSmall = sumOf(songs, ({ weight }) => weight) <= planner.partitionRows.latestByKey;
  if (isSmall || plays.length <= MOST_READERS) {
    const all = songs.map(refOf);
    return [...plays.map((partition) => ({ ...partition, songs: all })), ...others];
  }
  const matched = await matchSongsTo(planner, dispatcher, songs, plays);
  return [...plays.map((partition, index) => ({ ...partition, songs: matched[index]! })), ...others];
}

/** Resolves to the sections of songs for each partition of plays. */
async function matchSongsTo(
  { schema, finder, partitionRows }: Planner,
  dispatcher: Dispatcher,
  songs: readonly Located[],
  plays: readonly Partition[],
): Promise<SectionRef[][]> {
  const collected = await dispatcher.dispatch('collect', plays, {
    weightOf: ({ weight }) => weight,
    describe: (partition) => describePartition(schema, partition),
  });
  const wantedKeys = await Promise.all(collected.map(({ joinKeys }) => finder.inSpills(joinKeys, JOIN_KEYS)));
  const units = cutEvenly(songs, ALL_KEYS, { weight: partitionRows.latestByKey }).map(({ range }): Match => ({
    range,
    songs: sectionsIn(songs, range).map(refOf),
    wantedKeys: wantedKeys.map((sections) => sectionsIn(sections, range).map(refOf)),
  }));
  const results = await dispatcher.dispatch('match', units, { describe: () => 'titles' });
  return plays.map((_, index) => results.flatMap((result) => result.songs[index]!));
}
