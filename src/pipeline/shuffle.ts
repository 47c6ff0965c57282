import type { Batch } from '../columns/batch.js';
import { distinctRows, lowerBound, sortedBy } from '../columns/order.js';
import { Winners } from '../columns/winners.js';
import { PLAY_COLUMNS } from '../input/records.js';
import { artists } from '../tables/artists.js';
import { DAY_MS } from '../tables/calendar.js';
import { songs } from '../tables/songs.js';
import { type Dimension, sourcedColumns } from '../tables/table.js';
import { users } from '../tables/users.js';
import { keysOf } from './keys.js';
import type { SpillWriter } from './spill-writer.js';
import type { Stream } from './work.js';

/** Small enough that a reducer which wants part of a section wastes little, and large enough for dictionaries to pay. */
const SECTION_ROWS: Record<Stream, number> = { plays: 32_768, users: 8192, songs: 4096, artists: 4096 };

/** Spills plays by time and their users by id. Returns how many plays were distinct. */
export function spillPlays(spill: SpillWriter, records: Batch): number {
  const plays = records.select(PLAY_COLUMNS.map(({ name }) => name));
  const rows = distinctRows(plays, 'start_time');
  addSections(spill, 'plays', plays, plays.numbers('start_time'), rows);
  addSorted(spill, 'users', winnersOf(users, records), '');
  return rows.length;
}

/** Spills every song record, as a reducer has to see them all to choose, and each artist's latest. */
export function spillSongs(spill: SpillWriter, records: Batch, songPartitions: string): number {
  addSorted(spill, 'songs', records.select(sourcedColumns(songs).map(({ name }) => name)), songPartitions);
  addSorted(spill, 'artists', winnersOf(artists, records), songPartitions);
  return records.length;
}

function winnersOf(dimension: Dimension, records: Batch): Batch {
  const winners = new Winners(dimension);
  winners.offer(records);
  return winners.result();
}

function addSorted(spill: SpillWriter, stream: Stream, batch: Batch, songPartitions: string): void {
  const keys = keysOf(stream, batch, songPartitions);
  addSections(spill, stream, batch, keys, sortedBy(keys));
}

/** A section of plays never spans two days, and so never two months. */
function addSections(spill: SpillWriter, stream: Stream, batch: Batch, keys: Float64Array, rows: Uint32Array): void {
  const sortedKeys = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) sortedKeys[index] = keys[rows[index]!]!;
  for (let start = 0, end; start < rows.length; start = end) {
    const midnight = (Math.floor(sortedKeys[start]! / DAY_MS) + 1) * DAY_MS;
    end = Math.min(start + SECTION_ROWS[stream], stream === 'plays' ? lowerBound(sortedKeys, midnight) : rows.length);
    spill.add(stream, batch.take(rows.subarray(start, end)), sortedKeys.subarray(start, end));
  }
}
