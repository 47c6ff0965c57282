// Reduces the events of one range of time: it drops duplicates, joins plays to songs, and stages each of a builder's tables.
import type { KeyRange } from '../collections.js';
import { type Batch, rowRange } from '../columns/batch.js';
import { distinctRows } from '../columns/order.js';
import { NumberVector } from '../columns/vector.js';
import { DataError } from '../errors.js';
import type { Part } from '../ledger/commits/commit.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import { gatherRows } from '../ledger/row-files/read-rows.js';
import { streamOf } from '../ledger/row-files/streams.js';
import { type Destination, stageTable } from '../publish/table-files.js';
import type { Partition, Reduced, TaskContext } from '../runner/tasks.js';
import { buildersOf, mainBuilderOf, readsAllEvents, storedColumnsOf, type TimeBuilder } from '../tables/builders.js';
import { EXTRA_COLUMN, hasAllEvents, PLACEHOLDER, PAGE_COLUMN } from '../tables/events.js';
import { isJoinedToSongs, PLAY_COLUMNS } from '../tables/songplays.js';
import { asStored, MAX_ROWS_PER_MS, rowId, type Table, TIME_COLUMN } from '../tables/table.js';
import { formatCount } from '../text.js';
import { withoutExcludedUsers } from './by-key.js';
import { countDays } from './day-counts.js';
import { digestDays } from './day-digests.js';
import { joinToSongs } from './join.js';

export async function reduceByTime(
  context: TaskContext,
  builder: TimeBuilder,
  partition: Partition,
  to: Destination,
): Promise<Reduced> {
  const rule = new DuplicateRule(context.schema, context.settings.read);
  const { distinct, rowsIn, droppedRows } = await readDistinct(context, rule, builder, partition);
  const included = withoutExcludedUsers(context, distinct);
  const range = timeWithRows(partition.range, distinct.numbers(TIME_COLUMN));
  const part: Part = { kind: builder.partKind, range, files: [], rowsIn, spills: [] };
  part.duplicates = rowsIn - distinct.length || undefined;
  let correctedKeys: number[] | undefined;
  for (const table of builder.tables) {
    let rows = withRowIds(table, rowsOfTable(table, included));
    if (isJoinedToSongs(table)) {
      const joined = await joinToSongs(context, rows, partition.songs ?? []);
      part.matchedBy = joined.matchedBy;
      part.spills = joined.spills;
      part.days = countDays(rows, joined.plays.text('song_id'), rule);
      rows = joined.plays;
      correctedKeys = joined.correctedKeys;
      part.excluded = distinct.length - included.length || undefined;
    }
    if (isJoinedToSongs(table) || hasAllEvents(table)) part.dayDigests = digestDays(table, rows, range.start);
    part.files.push(...(await stageTable(to, table, rows)));
  }
  // Each play that leaves is counted once, however many tables it was in.
  const { schema } = context;
  const widest = buildersOf(schema).find(readsAllEvents) ?? mainBuilderOf(schema, 'logs');
  return { part, correctedKeys, droppedRows: builder.stream === widest.stream ? droppedRows : 0 };
}

async function readDistinct(
  context: TaskContext,
  rule: DuplicateRule,
  builder: TimeBuilder,
  { sections, range }: Partition,
): Promise<{ distinct: Batch; rowsIn: number; droppedRows: number }> {
  const { rows, leaving } = await gatherRows(context, streamOf(builder), sections, range);
  const rowsIn = rows.length;
  const kept = rule.distinctRows(rows);
  const distinct = rows.select(listNeededColumns(builder)).take(kept);
  if (leaving.length === 0) return { distinct, rowsIn, droppedRows: 0 };
  // A row that another file holds too does not leave.
  const staying = rows.take(kept);
  rows.append(leaving, 0, leaving.length);
  const rowsInTables = (some: Batch): number => rule.distinctRows(withoutExcludedUsers(context, some)).length;
  return { distinct, rowsIn, droppedRows: rowsInTables(rows) - rowsInTables(staying) };
}

/** The other columns only tell duplicates apart. `extra` has the ids by which the counts of a day tell plays apart. */
function listNeededColumns({ tables }: TimeBuilder): string[] {
  return asStored([...PLAY_COLUMNS, ...tables.flatMap(storedColumnsOf), EXTRA_COLUMN]).map(({ name }) => name);
}

function rowsOfTable(table: Table, events: Batch): Batch {
  if (isJoinedToSongs(table)) return events;
  if (hasAllEvents(table)) {
    const pages = events.text(PAGE_COLUMN.name);
    const hasUsers = pages.dictionary.includes(PLACEHOLDER);
    return hasUsers ? events.take(rowRange(0, events.length).filter((row) => pages.get(row) !== PLACEHOLDER)) : events;
  }
  const selected = events.select(storedColumnsOf(table).map(({ name }) => name));
  return selected.take(distinctRows(selected, TIME_COLUMN));
}

/** A part covers no more time than it has rows in, so that later rows can go to another. */
function timeWithRows(range: KeyRange, sortedTimes: Float64Array): KeyRange {
  if (sortedTimes.length === 0) return range;
  return { start: sortedTimes[0]!, end: Math.min(range.end, sortedTimes.at(-1)! + 1) };
}

function withRowIds(table: Table, sorted: Batch): Batch {
  const column = table.columns.find(({ isRowId }) => isRowId)?.name;
  if (column === undefined) return sorted;
  const times = sorted.numbers(TIME_COLUMN);
  const ids = new NumberVector(new Float64Array(times.length), new BigInt64Array(times.length));
  for (let row = 0, rank = 0; row < times.length; row++) {
    const ms = times[row]!;
    rank = row > 0 && ms === times[row - 1] ? rank + 1 : 0;
    if (rank === MAX_ROWS_PER_MS) {
      const moment = new Date(ms).toISOString();
      throw new DataError(
        `Over ${formatCount(rank)} different plays have the time ${moment}, too many for ${column}. Check the input's ts.`,
      );
    }
    ids.numbers[row] = ms * MAX_ROWS_PER_MS + rank;
    ids.exact![row] = rowId(ms, rank);
  }
  return sorted.with({ [column]: ids });
}
