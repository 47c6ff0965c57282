import type { Batch } from '../columns/batch.js';
import { Deduplicator } from '../columns/deduplicator.js';
import { gatherRows, readRows } from '../stored-rows/files/read-rows.js';
import { idKeys, withKeys } from '../stored-rows/files/streams.js';
import { type Destination, stageTable } from '../lake/table-files.js';
import type { Partition, Reduced, TaskContext } from '../tasks/tasks.js';
import { artists } from '../tables/artists.js';
import { songs } from '../tables/songs.js';
import type { Value } from '../tables/table.js';
import { users } from '../tables/users.js';
import { derivedSpill } from './join/match.js';

const DIMENSIONS = { users, artists, songs };

export interface Contest {
  /** One row for each key, in the order of the keys. */
  winners: Batch;
  /** Last night's, if there were any. */
  before?: Batch;
  rowsIn: number;
  droppedRows: number;
}

/** Picks each key's winning record. Last night's winners take part in place of all older records, if they stand. */
export async function holdContest(
  context: TaskContext,
  stream: keyof typeof DIMENSIONS,
  { sections, range, winners }: Partition,
): Promise<Contest> {
  const dimension = DIMENSIONS[stream];
  const contest = new Deduplicator(dimension);
  const leavingKeys = new Set<Value>();
  let rowsIn = 0;
  // The last files tend to hold the latest records.
  for await (const { batch, start, end, isLeaving } of readRows(context, stream, lastSpillFirst(sections), range)) {
    if (isLeaving) {
      for (let row = start; row < end; row++) leavingKeys.add(batch.vector(dimension.key).get(row));
    } else {
      contest.offer(batch, start, end);
      rowsIn += end - start;
    }
  }
  const before = winners && (await gatherRows(context, stream, winners.sections, range)).rows;
  if (before && winners.stand) contest.offer(before, 0, before.length);
  const droppedRows = [...leavingKeys].filter((key) => !contest.has(key)).length;
  return { winners: contest.result(), before, rowsIn, droppedRows };
}

function lastSpillFirst(sections: Partition['sections']): Partition['sections'] {
  const placeOf = new Map(sections.map(({ key }, place) => [key, place]));
  return sections.toSorted((a, b) => placeOf.get(b.key)! - placeOf.get(a.key)!);
}

export async function reduceDimension(
  context: TaskContext,
  kind: 'users' | 'artists',
  partition: Partition,
  to: Destination,
): Promise<Reduced> {
  const { winners, rowsIn, droppedRows } = await holdContest(context, kind, partition);
  const spill = derivedSpill(context);
  spill.add(kind, kind === 'users' ? winners : withKeys(winners, idKeys(winners.text('artist_id'))));
  const files = await stageTable(to, DIMENSIONS[kind], winners);
  const spills = await spill.writeTo(context.lake);
  const part = { kind, range: partition.range, files, rowsIn, matched: 0, spills };
  // A user leaves only with plays, which are counted. An artist can leave with a song's losing record.
  return { part, droppedRows: kind === 'artists' ? droppedRows : 0 };
}
