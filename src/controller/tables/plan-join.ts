// The controller's side of the join. It builds the catalogue of songs, finds the parts that a changed song touches, and
// gives each partition of plays the songs that it can match.
import { ALL_KEYS, fillGroups, isInRange, sumOf } from '../../collections.js';
import { type Part, spillsOf } from '../../ledger/commits/commit.js';
import { type KeyedRef, keyedRefOf, type Located, sectionsIn } from '../../ledger/row-files/section-finder.js';
import { readSections } from '../../ledger/row-files/sections.js';
import { folderColumnOf, foldersStream } from '../../ledger/row-files/streams.js';
import { countIn } from '../../ledger/segment.js';
import { isLive } from '../../ledger/spans.js';
import { idKey, JOIN_KEYS, SONGS_BY_KEY, withAnyKey } from '../../ledger/row-files/join-keys.js';
import type { Partition, Reduced, SongChanges, UnitOf } from '../../runner/tasks.js';
import { catalogueBuilderOf, mainBuilderOf } from '../../tables/builders.js';
import { SONG_FOLDERS } from '../../tables/songs.js';
import { assertAddsUp } from '../checks/own-work.js';
import { dispatch, inBatches } from '../dispatch.js';
import { listChangedKeys } from '../input/matches.js';
import { cutEvenly, totalWeight } from './cut-ranges.js';
import { isPreviousValid, planByKey, segmentsWith } from './plan-by-key.js';
import { type Plan, type Planner, refsIn } from './planner.js';

/**
 * With a folder for each artist the time goes on files, so even a small catalogue is shared out. A few new songs touch
 * every one of those parts, at two writes each, so they are kept few.
 */
const SHARED_FOLDERS = { rowsEach: 2000, mostPartitions: 4 };
const PARTS_PER_IMPACT = 100;
/** Matching reads the catalogue once and writes some of it again, so it pays only for more partitions than this. */
const MOST_READERS = 2;

/** The latest record of every song. */
export interface Catalogue {
  parts: Part[];
  /** Of the parts that are new. */
  results: Reduced[];
  /** Undefined when any song may have changed. */
  changes: SongChanges | undefined;
}

export async function buildCatalogue(planner: Planner): Promise<Catalogue> {
  const { round, ledger, finder } = planner;
  const builder = catalogueBuilderOf(round.schema);
  const plan = await planByKey(planner, builder);
  const partitions = [...plan.partitions];
  for (const partition of partitions) partition.fanOut = plan.reused.length + partitions.length;
  const results = await dispatch(round, 'dedupe', partitions);

  const isValid = isPreviousValid(planner, builder);
  const isRead = isValid ? finder.isArriving : isLive;
  const read = isValid ? ledger.changedFor(finder.commitNumber) : ledger;
  let stored = 0;
  for await (const { files } of segmentsWith(read, 'songs', isRead)) stored += countIn(files.filter(isRead), 'rows');
  const reduced = sumOf(results, ({ part }) => part.rowsIn);
  assertAddsUp('song records', stored, reduced);

  const known = results.flatMap((result) => result.changes ?? []);
  const changes = {
    joinKeys: known.flatMap(({ joinKeys }) => joinKeys),
    newArtists: known.flatMap(({ newArtists }) => newArtists),
    folders: known.flatMap(({ folders }) => folders),
  };
  const parts = [...plan.reused, ...results.map(({ part }) => part)];
  return { parts, results, changes: known.length === results.length ? changes : undefined };
}

/** Plans the folders of the songs table in which a song changed. */
export async function planSongFolders(planner: Planner, { parts, changes }: Catalogue): Promise<Plan> {
  const { schema } = planner.round;
  const isIncremental = planner.isIncremental(SONG_FOLDERS);
  const last = planner.lastParts(SONG_FOLDERS);
  const isUnchanged = (part: Part): boolean =>
    planner.isIntact(part) && changes !== undefined && !changes.folders.some((key) => isInRange(key, part.range));
  const reused = last.filter(isUnchanged);
  const wholes = isIncremental ? last.filter((part) => !isUnchanged(part)).map(({ range }) => range) : [ALL_KEYS];
  if (wholes.length === 0) return { reused, partitions: [] };

  const sections = await planner.finder.inSpills(spillsOf(parts), foldersStream(schema));
  const isByArtist = folderColumnOf(schema) !== undefined;
  const share = Math.max(SHARED_FOLDERS.rowsEach, totalWeight(sections) / SHARED_FOLDERS.mostPartitions);
  // A part is shared out when it is first made. Later it only has to fit, as few of its files change.
  const limit = {
    weight: Math.min(planner.partitionRows.latestByKey, isByArtist && !isIncremental ? share : Infinity),
  };
  // An artist's folder has one file, whichever part writes it.
  const kept = isByArtist ? [] : planner.rangesToKeep(SONG_FOLDERS);
  const cuts = wholes.flatMap((whole) => cutEvenly(sectionsIn(sections, whole), whole, limit, kept));
  return { reused, partitions: cuts.map((cut) => planner.partition(SONG_FOLDERS, cut, sections)) };
}

/** Finds the last commit's parts of plays that a change of the catalogue or of `--matches` may match in another way. */
export async function findAffectedPlays(planner: Planner, catalogue: Catalogue): Promise<Set<Part>> {
  const { schema, inspection, matches } = planner.round;
  const parts = planner.lastParts(mainBuilderOf(schema, 'logs').partKind);
  if (!catalogue.changes) return new Set(parts);
  const joinKeys = catalogue.changes.joinKeys.concat(listChangedKeys(inspection.commit?.matches ?? [], matches));
  if (joinKeys.length === 0) return new Set();
  const changes = { joinKeys, newArtists: catalogue.changes.newArtists };
  function* planUnits(): Iterable<UnitOf<'impact'>> {
    for (const group of fillGroups(parts, PARTS_PER_IMPACT))
      yield { changes, parts: group.map(({ spills }) => spills) };
  }
  const isAffected: boolean[] = [];
  for await (const units of inBatches(planner.round, planUnits()))
    for (const result of await dispatch(planner.round, 'impact', units)) isAffected.push(...result.isAffected);
  return new Set(parts.filter((_, index) => isAffected[index]));
}

/** Gives each partition of plays its songs: a small catalogue whole, and of a large one those with its join keys. */
export async function withSongs(
  planner: Planner,
  catalogue: Catalogue,
  all: readonly Partition[],
): Promise<Partition[]> {
  const { schema } = planner.round;
  const { partKind } = mainBuilderOf(schema, 'logs');
  const plays = all.filter(({ kind }) => kind === partKind);
  const others = all.filter(({ kind }) => kind !== partKind);
  if (plays.length === 0) return others;
  const songs = await planner.finder.inSpills(spillsOf(catalogue.parts), SONGS_BY_KEY);
  const songCount = sumOf(catalogue.parts, (part) => part.songs ?? 0);
  const isReadWhole = songCount <= planner.partitionRows.latestByKey || plays.length <= MOST_READERS;
  const matched = isReadWhole ? [] : await matchSongsTo(planner, songs, plays);
  const whole = songs.map(keyedRefOf);
  return [...plays.map((partition, index) => ({ ...partition, songs: matched[index] ?? whole })), ...others];
}

/** Resolves to the sections of songs for each partition of plays. */
async function matchSongsTo(planner: Planner, songs: Located[], plays: Partition[]): Promise<KeyedRef[][]> {
  const { round, finder, partitionRows } = planner;
  const collected = await dispatch(round, 'collect', plays);
  const wantedKeys = await Promise.all(collected.map(({ joinKeys }) => finder.inSpills(joinKeys, JOIN_KEYS)));
  const units = cutEvenly(songs, ALL_KEYS, { weight: partitionRows.latestByKey }).map(({ range }) => ({
    range,
    songs: refsIn(songs, range),
    wantedKeys: wantedKeys.map((sections) => refsIn(sections, range)),
  }));
  const wanted = units.filter((unit) => unit.wantedKeys.some((sections) => sections.length > 0));
  const results = await dispatch(round, 'match', wanted);
  return plays.map((_, index) => results.flatMap((result) => result.songs[index]!));
}

/** The ids in `--matches` that no song has. It holds one section of the catalogue at a time. */
export async function findUnknownSongIds({ round, finder }: Planner, catalogue: Catalogue): Promise<string[]> {
  const unknown = new Set(round.matches.map(([, , songId]) => songId));
  if (unknown.size === 0) return [];
  const songs = await finder.inSpills(spillsOf(catalogue.parts), SONGS_BY_KEY);
  const sections = withAnyKey(songs.map(keyedRefOf), Float64Array.from(unknown, idKey).sort());
  for await (const { batch } of readSections(round.lake, sections))
    for (const id of batch.text('song_id').dictionary) unknown.delete(id!);
  return [...unknown];
}
