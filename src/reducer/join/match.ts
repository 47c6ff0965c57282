// How plays meet songs without each partition of plays reading the whole catalogue.
import { ALL_KEYS } from '../../collections/ranges.js';
import { Batch } from '../../columns/batch.js';
import { lowerBound, sortedBy } from '../../columns/order.js';
import { NumberVector } from '../../columns/vector.js';
import { areaFolder, type IndexRef, SPILLS } from '../../stored-rows/files/extents.js';
import { gatherRows, readRows } from '../../stored-rows/files/read-rows.js';
import { readIndex } from '../../stored-rows/files/section-reader.js';
import { SectionWriter } from '../../stored-rows/files/section-writer.js';
import { STREAMS } from '../../stored-rows/files/streams.js';
import type { Match, Partition, Reach, ResultOf, SectionRef, TaskContext } from '../../tasks/tasks.js';
import { TitlePairs } from './title-pairs.js';

const FULL_SPILL_BYTES = 16 * 2 ** 20;

export const derivedSpill = ({ staging }: TaskContext): SectionWriter =>
  new SectionWriter(areaFolder(SPILLS, staging.number));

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

export function spillHeard(context: TaskContext, keys: Float64Array): Promise<IndexRef[]> {
  const spill = derivedSpill(context);
  spill.add('heard', new Batch(['key'], [new NumberVector(keys)]));
  return spill.writeTo(context.lake);
}

/** The songs among some sections of `titles` whose keys were heard. */
export async function heardSongs(
  context: TaskContext,
  sections: readonly SectionRef[],
  heard: Float64Array,
): Promise<Batch> {
  const songs = Batch.empty(STREAMS.titles.columns);
  for await (const { batch } of readRows(context, 'titles', sections, ALL_KEYS)) {
    const rows = placesOf(batch.numbers('key'), heard);
    songs.append(batch.take(Uint32Array.from(rows)), 0, rows.length);
  }
  return songs;
}

/** Notes the titles that a partition of plays will look for. */
export async function listen(context: TaskContext, { sections, range }: Partition): Promise<ResultOf<'listen'>> {
  const names = ['song_title', 'artist_name'];
  const plays = Batch.empty(names.map((name) => ({ name, type: 'string' })));
  for await (const { batch, start, end, isLeaving } of readRows(context, 'plays', sections, range)) {
    if (!isLeaving) plays.append(batch.select(names), start, end);
  }
  return { heard: await spillHeard(context, new TitlePairs(plays).keys()) };
}

/** Reads one range of the catalogue once, and spills for each partition of plays the songs that it has heard. */
export async function match(context: TaskContext, { range, titles, heard }: Match): Promise<ResultOf<'match'>> {
  const { rows: catalogue } = await gatherRows(context, 'titles', titles, range);
  const order = sortedBy(catalogue.numbers('key'));
  const keys = Float64Array.from(order, (row) => catalogue.numbers('key')[row]!);
  const songs: SectionRef[][] = [];
  let spill = derivedSpill(context);
  for (const sections of heard) {
    const wanted = (await gatherRows(context, 'heard', sections, range)).rows.numbers('key');
    const rows = Uint32Array.from(placesOf(keys, wanted), (place) => order[place]!);
    const added = spill.add('titles', catalogue.take(rows));
    songs.push(added.map(({ key, offset, bytes, checksum }) => ({ key, offset, bytes, checksum })));
    if (spill.bytes < FULL_SPILL_BYTES) continue;
    await spill.writeTo(context.lake);
    spill = derivedSpill(context);
  }
  await spill.writeTo(context.lake);
  return { songs };
}

/** Tells, for some parts of plays, whether a song that has changed can matter to them. */
export async function reach(context: TaskContext, { titles, heard }: Reach): Promise<ResultOf<'reach'>> {
  const changed = Float64Array.from(titles).sort();
  const isReached: boolean[] = [];
  for (const spills of heard) {
    const sections = await Promise.all(spills.map((spill) => readIndex(context.lake, spill)));
    const { rows } = await gatherRows(context, 'heard', sections.flat(), ALL_KEYS);
    isReached.push(placesOf(changed, rows.numbers('key')).length > 0);
  }
  return { isReached };
}
