import { type Batch, rowRange } from '../columns/batch.js';
import { Deduplicator } from '../columns/deduplicator.js';
import type { IndexRef, Part } from '../ledger/commits/commit.js';
import { gatherRows, readRows, type SectionRef } from '../ledger/row-files/read-rows.js';
import { newSpill } from '../ledger/row-files/sections.js';
import { streamOf, withKeysOf } from '../ledger/row-files/streams.js';
import { type Destination, stageTable } from '../publish/table-files.js';
import type { Partition, Reduced, ResultOf, TaskContext } from '../runner/tasks.js';
import { builderOfPart, type KeyBuilder } from '../tables/builders.js';
import type { Value } from '../tables/table.js';
import { withoutExcludedUsers } from './excluded-users.js';

export interface Deduplicated {
  /** One row for each key, in the order of the keys. */
  latest: Batch;
  /** The same as of the last commit, if the run builds on that. */
  previous?: Batch;
  rowsIn: number;
  /** Keys that only the files which are being dropped had. */
  droppedRows: number;
}

/** Stages a table's rows for one range of keys, and spills them so that the next run need not read older records. */
export async function reduceLatestByKey(
  context: TaskContext,
  builder: KeyBuilder,
  partition: Partition,
  to: Destination,
): Promise<Reduced> {
  const { latest, rowsIn, droppedRows } = await deduplicate(context, builder, partition);
  const files = await stageTable(to, builder.tables[0], latest);
  const spills = await spillLatest(context, builder, latest);
  const part: Part = { kind: builder.partKind, range: partition.range, files, rowsIn, matched: 0, spills };
  // A user leaves only with their events. An artist can leave with a song record that was not the latest.
  return { part, droppedRows: builder.input === 'songs' ? droppedRows : 0 };
}

/** A combiner: it spills the latest of some of the records, and a reducer later reads that spill in their place. */
export async function combineLatest(context: TaskContext, partition: Partition): Promise<ResultOf<'combine'>> {
  const builder = builderOfPart(context.schema, partition.kind) as KeyBuilder;
  const { latest } = await deduplicate(context, builder, partition);
  return { spills: await spillLatest(context, builder, latest) };
}

function spillLatest(context: TaskContext, builder: KeyBuilder, latest: Batch): Promise<IndexRef[]> {
  const stream = streamOf(builder);
  const spill = newSpill(context);
  spill.add(stream, withKeysOf(stream, latest));
  return spill.writeTo(context.lake);
}

/** Picks the latest record of each key. Where the previous ones are still valid, they replace all older records. */
export async function deduplicate(
  context: TaskContext,
  builder: KeyBuilder,
  partition: Pick<Partition, 'sections' | 'range' | 'previous'>,
): Promise<Deduplicated> {
  const { sections, range } = partition;
  const [table] = builder.tables;
  const stream = streamOf(builder);
  const deduplicator = new Deduplicator(table);
  const leavingKeys = new Set<Value>();
  let rowsIn = 0;
  // The last files tend to hold the latest records.
  for await (const { batch, start, end, isLeaving } of readRows(context, stream, lastFileFirst(sections), range)) {
    if (isLeaving) {
      for (let row = start; row < end; row++) leavingKeys.add(batch.vector(table.key).get(row));
      continue;
    }
    rowsIn += end - start;
    if (context.settings.excludedUsers.length > 0) {
      const included = withoutExcludedUsers(context, batch.take(rowRange(start, end)));
      deduplicator.offer(included, 0, included.length);
    } else deduplicator.offer(batch, start, end);
  }
  const previous = partition.previous && (await gatherRows(context, stream, partition.previous.sections, range)).rows;
  if (previous && partition.previous?.isValid) deduplicator.offer(previous, 0, previous.length);
  const droppedRows = [...leavingKeys].filter((key) => !deduplicator.has(key)).length;
  return { latest: deduplicator.result(), previous, rowsIn, droppedRows };
}

function lastFileFirst(sections: readonly SectionRef[]): SectionRef[] {
  const placeOf = new Map(sections.map(({ key }, place) => [key, place]));
  return sections.toSorted((a, b) => placeOf.get(b.key)! - placeOf.get(a.key)!);
}
