// Reduces the records of one range of keys to the latest of each key, as for users, artists and songs.
import { Batch, rowRange } from '../columns/batch.js';
import { compareValues } from '../columns/order.js';
import type { Vector } from '../columns/vector.js';
import { toInt64 } from '../input/fields/values.js';
import type { IndexRef, Part } from '../ledger/commits/commit.js';
import { gatherRows, readRows, type SectionRef } from '../ledger/row-files/read-rows.js';
import { newSpill } from '../ledger/row-files/sections.js';
import { streamOf, withKeysOf } from '../ledger/row-files/streams.js';
import { type Destination, stageTable } from '../publish/table-files.js';
import type { Partition, Reduced, ResultOf, TaskContext } from '../runner/tasks.js';
import { builderOfPart, type KeyBuilder } from '../tables/builders.js';
import { idTypeOf } from '../tables/schema.js';
import { asStored, type KeyedTable, latestFirst, USER_ID_COLUMN, type Value } from '../tables/table.js';

interface Deduplicated {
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
  const part: Part = { kind: builder.partKind, range: partition.range, files, rowsIn, spills };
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
  const places = new Map(sections.map(({ key }, place) => [key, place]));
  return sections.toSorted((a, b) => places.get(b.key)! - places.get(a.key)!);
}

/** Leaves out the rows of the users that `--exclude-user` names. They stay stored, so that this can be taken back. */
export function withoutExcludedUsers({ settings, schema }: TaskContext, rows: Batch): Batch {
  if (settings.excludedUsers.length === 0 || !rows.names.includes(USER_ID_COLUMN)) return rows;
  const { excludedUsers } = settings;
  const excluded = new Set<Value | undefined>(
    idTypeOf(schema) === 'string' ? excludedUsers : excludedUsers.map(toInt64),
  );
  const users = rows.vector(USER_ID_COLUMN);
  const others = rowRange(0, rows.length).filter((row) => !excluded.has(users.get(row)));
  return others.length === rows.length ? rows : rows.take(others);
}

/** Records that have been replaced are dropped once there are this many more of them than keys. */
const SPARE_ROWS = 65_536;

/** Keeps the latest record of each key of a table. Its memory follows the keys, not the records offered. */
export class Deduplicator {
  readonly #rowOf = new Map<Value, number>();
  readonly #order;
  readonly #names;
  #kept: Batch | undefined;

  constructor(private readonly table: KeyedTable) {
    const order = latestFirst(table);
    this.#names = [...new Set([table.key, ...order.map(({ column }) => column)])];
    this.#order = order.map((ordering) => ({ ...ordering, index: this.#names.indexOf(ordering.column) }));
  }

  get size(): number {
    return this.#rowOf.size;
  }

  /** Considers rows `start` up to `end`. Those without a key are left out. */
  offer(records: Batch, start: number, end: number): void {
    const batch = records.select(this.#names);
    const kept = (this.#kept ??= batch.take(new Uint32Array(0)));
    const keys = batch.vectors[0]!;
    // Later rows tend to be the latest, and trying them first spares replacing a key's record over and over.
    for (let row = end - 1; row >= start; row--) {
      const key = keys.get(row);
      if (key === null) continue;
      const holder = this.#rowOf.get(key);
      if (holder !== undefined && !this.#isLater(batch.vectors, row, kept.vectors, holder)) continue;
      this.#rowOf.set(key, kept.length);
      for (let index = 0; index < kept.vectors.length; index++)
        kept.vectors[index]!.push(batch.vectors[index]!.get(row));
    }
    if (kept.length > 2 * this.size + SPARE_ROWS) this.#dropReplaced(kept);
  }

  has(key: Value): boolean {
    return this.#rowOf.has(key);
  }

  /** One row for each key, in the order of the keys. */
  result(): Batch {
    if (!this.#kept) return Batch.empty(asStored(this.table.columns));
    const keys = this.#kept.vectors[0]!;
    const rows = new Uint32Array([...this.#rowOf.values()]);
    if ('numbers' in keys && !keys.exact) {
      // Sorting the keys themselves needs no comparator, and is several times faster.
      const sorted = new Float64Array([...this.#rowOf.keys()] as number[]).sort();
      for (let index = 0; index < rows.length; index++) rows[index] = this.#rowOf.get(sorted[index]!)!;
    } else rows.sort((a, b) => compareValues(keys.get(a), keys.get(b)));
    return this.#kept.take(rows);
  }

  #isLater(offered: Vector[], row: number, kept: Vector[], holder: number): boolean {
    for (const { index, descending, isPresent } of this.#order) {
      const value = offered[index]!.get(row);
      const latest = kept[index]!.get(holder);
      const order = isPresent
        ? Number(value === null) - Number(latest === null)
        : compareValues(value, latest, descending);
      if (order !== 0) return order < 0;
    }
    return false;
  }

  #dropReplaced(kept: Batch): void {
    this.#kept = kept.take(Uint32Array.from(this.#rowOf.values()));
    let row = 0;
    for (const key of this.#rowOf.keys()) this.#rowOf.set(key, row++);
  }
}
