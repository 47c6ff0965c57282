// How plays meet songs without each partition of plays reading the whole catalogue.
import { ALL_KEYS } from '../../collections.js';
import { Batch } from '../../columns/batch.js';
import { lowerBound, sortedBy } from '../../columns/order.js';
import { NumberVector } from '../../columns/vector.js';
import type { IndexRef } from '../../ledger/commits/commit.js';
import { gatherRows, readRows, type SectionRef } from '../../ledger/row-files/read-rows.js';
import { refOf } from '../../ledger/row-files/section-finder.js';
import { fetchWholeFile, newSpill } from '../../ledger/row-files/sections.js';
import { JOIN_KEYS, streamOf, titlesStream } from '../../ledger/row-files/streams.js';
import type { Impact, Match, Partition, ResultOf, TaskContext } from '../../runner/tasks.js';
import { mainBuilderOf } from '../../tables/builders.js';
import { joinSongs } from './join.js';
import { TitlePairs } from './title-pairs.js';

const FULL_SPILL_BYTES = 16 * 2 ** 20;

export interface JoinedPlays {
  /** With the columns `song_id` and `artist_id`. */
  plays: Batch;
  matched: number;
  /** The plays' join keys, by which a later run tells whether a song that changed affects them. */
  spills: IndexRef[];
}

/** @param songs Sections of songs by join key, among them all that the plays can match. */
export async function joinToSongs(
  context: TaskContext,
  plays: Batch,
  songs: readonly SectionRef[],
): Promise<JoinedPlays> {
  const pairs = new TitlePairs(plays);
  const keys = pairs.keys();
  const { songIds, artistIds, matched } = joinSongs(plays, pairs, await songsWithKeys(context, songs, keys));
  const spills = await spillJoinKeys(context, keys);
  return { plays: plays.with({ song_id: songIds, artist_id: artistIds }), matched, spills };
}

/** Spills the join keys that a partition of plays will look for. */
export async function collectJoinKeys(
  context: TaskContext,
  { sections, range }: Partition,
): Promise<ResultOf<'collect'>> {
  const names = ['song_title', 'artist_name'];
  const plays = Batch.empty(names.map((name) => ({ name, type: 'string' })));
  const stream = streamOf(mainBuilderOf(context.schema, 'logs'));
  for await (const { batch, start, end, isLeaving } of readRows(context, stream, sections, range)) {
    if (!isLeaving) plays.append(batch.select(names), start, end);
  }
  return { joinKeys: await spillJoinKeys(context, new TitlePairs(plays).keys()) };
}

/** Reads one range of the catalogue once, and spills for each partition of plays the songs that it looks for. */
export async function matchSongs(context: TaskContext, unit: Match): Promise<ResultOf<'match'>> {
  const stream = titlesStream(context.schema);
  const { rows: catalogue } = await gatherRows(context, stream, unit.songs, unit.range);
  const order = sortedBy(catalogue.numbers('key'));
  const keys = Float64Array.from(order, (row) => catalogue.numbers('key')[row]!);
  const songs: SectionRef[][] = [];
  let spill = newSpill(context);
  for (const sections of unit.wantedKeys) {
    const wanted = (await gatherRows(context, JOIN_KEYS, sections, unit.range)).rows.numbers('key');
    const rows = Uint32Array.from(placesOf(keys, wanted), (place) => order[place]!);
    songs.push(spill.add(stream, catalogue.take(rows)).map(refOf));
    if (spill.bytes < FULL_SPILL_BYTES) continue;
    await spill.writeTo(context.lake);
    spill = newSpill(context);
  }
  await spill.writeTo(context.lake);
  return { songs };
}

/** Tells, for some parts of plays, whether they have the join key of a song that changed. */
export async function findImpact(context: TaskContext, { changedKeys, parts }: Impact): Promise<ResultOf<'impact'>> {
  const changed = Float64Array.from(changedKeys).sort();
  const isAffected: boolean[] = [];
  for (const spills of parts) {
    const files = await Promise.all(spills.map((spill) => fetchWholeFile(context.lake, spill)));
    const batches = files.flatMap(({ sections, rowsOf }) => sections.map(rowsOf));
    isAffected.push(batches.some((batch) => placesOf(changed, batch.numbers('key')).length > 0));
  }
  return { isAffected };
}

function spillJoinKeys(context: TaskContext, keys: Float64Array): Promise<IndexRef[]> {
  const spill = newSpill(context);
  spill.add(JOIN_KEYS, new Batch(['key'], [new NumberVector(keys)]));
  return spill.writeTo(context.lake);
}

async function songsWithKeys(
  context: TaskContext,
  sections: readonly SectionRef[],
  keys: Float64Array,
): Promise<Batch> {
  const stream = titlesStream(context.schema);
  const songs = Batch.empty(stream.columns);
  for await (const { batch } of readRows(context, stream, sections, ALL_KEYS)) {
    const rows = placesOf(batch.numbers('key'), keys);
    songs.append(batch.take(Uint32Array.from(rows)), 0, rows.length);
  }
  return songs;
}

/** The places in `keys` that hold one of `wanted`. Both are sorted. */
function placesOf(keys: Float64Array, wanted: Float64Array): number[] {
  const places: number[] = [];
  let next = keys.length === 0 ? 0 : lowerBound(wanted, keys[0]!);
  for (let place = 0; place < keys.length; place++) {
    while (next < wanted.length && wanted[next]! < keys[place]!) next++;
    if (wanted[next] === keys[place]) places.push(place);
  }
  return places;
}
