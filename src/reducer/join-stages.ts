// The stages around the join. With a large catalogue, `collect` spills the keys that each partition of plays looks for,
// and `match` picks their songs. `impact` finds the parts of plays that a change of the catalogue affects.
import { groupBy } from '../collections.js';
import { Batch } from '../columns/batch.js';
import { distinctRows } from '../columns/order.js';
import { gatherRows, readRows } from '../ledger/row-files/read-rows.js';
import { type KeyedRef, keyedRefOf } from '../ledger/row-files/section-finder.js';
import { fetchWholeFile, newSpill } from '../ledger/row-files/sections.js';
import { streamOf } from '../ledger/row-files/streams.js';
import type { Impact, Match, Partition, ResultOf, TaskContext } from '../runner/tasks.js';
import { mainBuilderOf } from '../tables/builders.js';
import { findPlaces, JOIN_KEYS, SEVERAL_ARTISTS, SONGS_BY_KEY } from '../ledger/row-files/join-keys.js';
import { batchOfKeys, Lookups } from './join.js';

const FULL_SPILL_BYTES = 16 * 2 ** 20;

/** Spills the join keys that a partition of plays will look for. */
export async function collectJoinKeys(context: TaskContext, unit: Partition): Promise<ResultOf<'collect'>> {
  const plays = Batch.empty(Lookups.COLUMNS.map((name) => ({ name, type: 'string' })));
  const stream = streamOf(mainBuilderOf(context.schema, 'logs'));
  for await (const { batch, start, end, isLeaving } of readRows(context, stream, unit.sections, unit.range)) {
    if (!isLeaving) plays.append(batch.select(Lookups.COLUMNS), start, end);
  }
  const spill = newSpill(context);
  spill.add(JOIN_KEYS, batchOfKeys(new Lookups(plays, context).listKeys()));
  return { joinKeys: await spill.writeTo(context.lake) };
}

/** Reads one range of the catalogue once, and spills for each partition of plays the songs that it looks for. */
export async function matchSongs(context: TaskContext, unit: Match): Promise<ResultOf<'match'>> {
  const { rows: catalogue } = await gatherRows(context, SONGS_BY_KEY, unit.songs, unit.range);
  const order = distinctRows(catalogue, 'key');
  const keys = Float64Array.from(order, (row) => catalogue.numbers('key')[row]!);
  const songs: KeyedRef[][] = [];
  let spill = newSpill(context);
  for (const sections of unit.wantedKeys) {
    const wanted = (await gatherRows(context, JOIN_KEYS, sections, unit.range)).rows.numbers('key');
    const rows = Uint32Array.from(findPlaces(keys, wanted), (place) => order[place]!);
    songs.push(spill.add(SONGS_BY_KEY, catalogue.take(rows)).map(keyedRefOf));
    if (spill.bytes < FULL_SPILL_BYTES) continue;
    await spill.writeTo(context.lake);
    spill = newSpill(context);
  }
  await spill.writeTo(context.lake);
  return { songs };
}

/** Tells, for some parts of plays, whether a change would match any of them in another way. */
export async function findImpact(context: TaskContext, { changes, parts }: Impact): Promise<ResultOf<'impact'>> {
  const changed = Float64Array.from(changes.joinKeys).sort();
  const newArtists = groupBy(changes.newArtists, ({ key }) => key);
  const artistKeys = Float64Array.from(newArtists.keys()).sort();
  const isChanged = (stored: Batch): boolean => {
    const batch = stored.as(JOIN_KEYS.columns);
    const keys = batch.numbers('key');
    /** Most new songs are by the artist that their name already gives, and a name of several stays one of several. */
    const hasOtherArtist = (row: number): boolean => {
      const matched = batch.text('artist_id').get(row);
      return matched !== SEVERAL_ARTISTS && newArtists.get(keys[row]!)!.some(({ id }) => id !== matched);
    };
    return findPlaces(keys, changed).length > 0 || findPlaces(keys, artistKeys).some(hasOtherArtist);
  };
  const isAffected: boolean[] = [];
  for (const spills of parts) {
    const files = await Promise.all(spills.map((spill) => fetchWholeFile(context.lake, spill)));
    isAffected.push(files.some(({ sections, rowsOf }) => sections.some((section) => isChanged(rowsOf(section)))));
  }
  return { isAffected };
}
