import type { KeyRange } from '../collections/ranges.js';
import { Batch } from '../columns/batch.js';
import { distinctRows } from '../columns/order.js';
import { NumberVector } from '../columns/vector.js';
import { DataError } from '../errors/job-error.js';
import { gatherRows } from '../stored-rows/files/read-rows.js';
import { type Destination, stageTable } from '../lake/table-files.js';
import type { Partition, Reduced, TaskContext } from '../tasks/tasks.js';
import { DAY_MS } from '../tables/calendar.js';
import { MAX_PLAYS_PER_MS, songplayId, songplays } from '../tables/songplays.js';
import { time } from '../tables/time.js';
import { formatCount } from '../text/format.js';
import { TitlePairs } from './join/title-pairs.js';
import { joinSongs } from './join/join.js';
import { heardSongs, spillHeard } from './join/match.js';

/** Drops repeats, joins the plays to their songs, and stages songplays and time. */
export async function reducePlays(context: TaskContext, partition: Partition, to: Destination): Promise<Reduced> {
  const { plays, rowsIn, droppedRows } = await distinctPlays(context, partition);
  const pairs = new TitlePairs(plays);
  const heard = pairs.keys();
  const { songIds, artistIds, matched } = joinSongs(
    plays,
    pairs,
    await heardSongs(context, partition.songs ?? [], heard),
  );
  const times = plays.numbers('start_time');
  const { playIds, moments } = rankPlays(times);
  const joined = plays.with({ song_id: songIds, artist_id: artistIds, songplay_id: playIds });
  const playFiles = await stageTable(to, songplays, joined);
  const timeFiles = await stageTable(to, time, new Batch(['start_time'], [moments]));
  const files = [...playFiles, ...timeFiles];
  const range = daysWithPlays(partition.range, times);
  return {
    part: { kind: 'plays', range, files, rowsIn, matched, spills: await spillHeard(context, heard) },
    droppedRows,
  };
}

async function distinctPlays(
  context: TaskContext,
  { sections, range }: Partition,
): Promise<{ plays: Batch; rowsIn: number; droppedRows: number }> {
  const { rows, leaving } = await gatherRows(context, 'plays', sections, range);
  const rowsIn = rows.length;
  const plays = rows.take(distinctRows(rows, 'start_time'));
  if (leaving.length === 0) return { plays, rowsIn, droppedRows: 0 };
  // A play that another file holds too does not leave.
  rows.append(leaving, 0, leaving.length);
  return { plays, rowsIn, droppedRows: distinctRows(rows, 'start_time').length - plays.length };
}

/** A part claims no more days than it has, so that tomorrow's plays need not rewrite it. */
function daysWithPlays(range: KeyRange, sortedTimes: Float64Array): KeyRange {
  if (sortedTimes.length === 0) return range;
  const firstDay = Math.floor(sortedTimes[0]! / DAY_MS);
  const lastDay = Math.floor(sortedTimes.at(-1)! / DAY_MS);
  return { start: Math.max(range.start, firstDay * DAY_MS), end: Math.min(range.end, (lastDay + 1) * DAY_MS) };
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
