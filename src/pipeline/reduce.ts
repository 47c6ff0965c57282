import { Batch } from '../columns/batch.js';
import { distinctRows, lowerBound } from '../columns/order.js';
import { NumberVector } from '../columns/vector.js';
import { Winners } from '../columns/winners.js';
import { formatCount } from '../counts.js';
import { DataError } from '../errors.js';
import { PLAY_COLUMNS } from '../input/records.js';
import type { Part, Staging } from '../lake/commit.js';
import type { Store } from '../store/store.js';
import { artists } from '../tables/artists.js';
import { MAX_PLAYS_PER_MS, songplayId, songplays } from '../tables/songplays.js';
import { songs } from '../tables/songs.js';
import type { Dimension } from '../tables/table.js';
import { time } from '../tables/time.js';
import { users } from '../tables/users.js';
import { winningSongs } from './catalogue.js';
import { joinSongs } from './join.js';
import { keysOf, songKeyColumn } from './keys.js';
import { DamagedSpillError, findDamaged, readSections } from './spill-reader.js';
import { type Destination, stageTable } from './table-files.js';
import type { Partition, Reduced, ReduceTask, SectionRef, Stream } from './work.js';

type Reducer = (partition: Partition, to: Destination, catalogue: SectionRef[]) => Promise<Omit<Part, 'digest'>>;

const REDUCERS: Record<Stream, Reducer> = {
  plays: reducePlays,
  songs: reduceSongs,
  users: (partition, to) => reduceDimension(users, partition, to),
  artists: (partition, to) => reduceDimension(artists, partition, to),
};

/** Turns one partition's spilled rows into staged table files. */
export async function reducePartition(
  lake: Store,
  partition: Partition,
  task: ReduceTask & { staging: Staging },
): Promise<Reduced> {
  const { settings, staging, catalogue } = task;
  try {
    const result = await REDUCERS[partition.stream](partition, { lake, staging, settings }, catalogue);
    return { part: { digest: partition.digest, ...result } };
  } catch (error) {
    if (!(error instanceof DamagedSpillError)) throw error;
    // Naming them all lets one more round of mapping mend them all.
    return { damaged: [...error.keys, ...(await findDamaged(lake, [...partition.sections, ...catalogue]))] };
  }
}

async function reducePlays(partition: Partition, to: Destination, catalogue: SectionRef[]): ReturnType<Reducer> {
  const all = Batch.empty(PLAY_COLUMNS);
  for await (const { batch, start, end } of rowsOf(partition, to)) all.append(batch, start, end);
  const rowsIn = all.length;
  const plays = all.take(distinctRows(all, 'start_time'));
  const { matched, ...ids } = await joinSongs(to.lake, catalogue, plays);
  const { playIds, moments } = rankPlays(plays.numbers('start_time'));
  const playFiles = await stageTable(to, songplays, plays.with({ ...ids, songplay_id: playIds }));
  const timeFiles = await stageTable(to, time, new Batch(['start_time'], [moments]));
  return { files: [...playFiles, ...timeFiles], rowsIn, matched };
}

async function reduceSongs(
  { range, sections }: Partition,
  to: Destination,
  catalogue: SectionRef[],
): ReturnType<Reducer> {
  // Keyed by song_id, all the records of a song pass or none does. Keyed by artist, a rival can lie anywhere.
  const rivals = songKeyColumn(to.settings.songPartitions) === 'song_id' ? [] : catalogue;
  const { winners, recordsPassed } = await winningSongs(to.lake, sections, rivals, (batch) => {
    const keys = keysOf('songs', batch, to.settings.songPartitions);
    return (row) => keys[row]! >= range.start && keys[row]! < range.end;
  });
  return { files: await stageTable(to, songs, winners), rowsIn: recordsPassed, matched: 0 };
}

async function reduceDimension(dimension: Dimension, partition: Partition, to: Destination): ReturnType<Reducer> {
  const winners = new Winners(dimension);
  let rowsIn = 0;
  // The last files tend to hold the latest records.
  const lastFirst = { ...partition, sections: partition.sections.toSorted(lastSpillFirst(partition.sections)) };
  for await (const { batch, start, end } of rowsOf(lastFirst, to)) {
    rowsIn += winners.offer(batch, (row) => row >= start && row < end);
  }
  return { files: await stageTable(to, dimension, winners.result()), rowsIn, matched: 0 };
}

function lastSpillFirst(sections: SectionRef[]): (a: SectionRef, b: SectionRef) => number {
  const placeOf = new Map(sections.map(({ key }, place) => [key, place]));
  return (a, b) => placeOf.get(b.key)! - placeOf.get(a.key)!;
}

/** Each section, with the stretch of it that belongs to the partition. */
async function* rowsOf(
  { stream, range, sections }: Partition,
  to: Destination,
): AsyncIterable<{ batch: Batch; start: number; end: number }> {
  for await (const batch of readSections(to.lake, sections)) {
    const keys = keysOf(stream, batch, to.settings.songPartitions);
    yield { batch, start: lowerBound(keys, range.start), end: lowerBound(keys, range.end) };
  }
}

/** From sorted times: each play's id, and the distinct times. */
function rankPlays(times: Float64Array): { playIds: NumberVector; moments: NumberVector } {
  const playIds = new NumberVector(new Float64Array(times.length), new BigInt64Array(times.length));
  const moments = new NumberVector();
  for (let row = 0, rank = 0; row < times.length; row++) {
    const ms = times[row]!;
    rank = row > 0 && ms === times[row - 1] ? rank + 1 : 0;
    if (rank === 0) moments.push(ms);
    if (rank === MAX_PLAYS_PER_MS) {
      const moment = new Date(ms).toISOString();
      throw new DataError(
        `Over ${formatCount(rank)} different plays have the time ${moment}, too many for songplay_id. Check the input's ts.`,
      );
    }
    playIds.numbers[row] = ms * MAX_PLAYS_PER_MS + rank;
    playIds.exact![row] = songplayId(ms, rank);
  }
  return { playIds, moments };
}
