import { type Batch, rowRange } from '../../columns/batch.js';
import { sortedByText } from '../../columns/order.js';
import { hasDelta, hasPlain } from '../../config/format-settings.js';
import { gatherRows } from '../../stored-rows/files/read-rows.js';
import { folderColumn, folderKeys, idKeys, titleKeys, withKeys } from '../../stored-rows/files/streams.js';
import { type Destination, stageTable } from '../../lake/table-files.js';
import type { Partition, Reduced, SongChanges, TaskContext } from '../../tasks/tasks.js';
import { songs } from '../../tables/songs.js';
import { holdContest } from '../latest-by-key.js';
import { derivedSpill } from './match.js';

/** Past this many, nearly every part is reached, and making them all costs less than finding out. */
const MOST_CHANGES = 20_000;
const FEWEST_SECTION_ROWS = 128;

const titleKeysOf = (winners: Batch): Float64Array => titleKeys(winners.text('title'), winners.text('artist_name'));

/**
 * Picks the winning songs of a range of ids, and spills them for the next night, the join and the plain table. The
 * Delta table has no folders, so its file is staged here.
 */
export async function chooseSongs(context: TaskContext, partition: Partition, to: Destination): Promise<Reduced> {
  const { songPartitions } = context.settings.parquet;
  const { winners, before, rowsIn, droppedRows } = await holdContest(context, 'songs', partition);
  const spill = derivedSpill(context);
  spill.add('songs', withKeys(winners, idKeys(winners.text('song_id'))));
  const sectionRows = Math.max(FEWEST_SECTION_ROWS, Math.ceil(winners.length / (partition.fanOut ?? 1)));
  spill.add('titles', withKeys(winners, titleKeysOf(winners)), sectionRows);
  if (hasPlain(to.formats) && folderColumn(songPartitions))
    spill.add('folders', withKeys(winners, folderKeys(winners, songPartitions)), sectionRows);
  const files = hasDelta(to.formats) ? await stageTable({ ...to, formats: 'delta' }, songs, winners) : [];
  const spills = await spill.writeTo(context.lake);
  return {
    part: { kind: 'catalogue', range: partition.range, files, rowsIn, matched: 0, songs: winners.length, spills },
    droppedRows,
    changes: before && changesBetween(before.select(winners.names), winners, songPartitions),
  };
}

function changesBetween(before: Batch, after: Batch, songPartitions: string): SongChanges | undefined {
  const differing = [rowsNotIn(before, after), rowsNotIn(after, before)];
  if (differing.some(({ length }) => length > MOST_CHANGES)) return undefined;
  return {
    titles: differing.flatMap((rows) => [...titleKeysOf(rows)]),
    folders: differing.flatMap((rows) => [...folderKeys(rows, songPartitions)]),
  };
}

/** The songs that the other batch lacks, or has with other values. */
function rowsNotIn(batch: Batch, other: Batch): Batch {
  const ids = batch.text('song_id');
  const otherIds = other.text('song_id');
  const rowOfCode = new Int32Array(otherIds.dictionary.length).fill(-1);
  for (let row = 0; row < other.length; row++) rowOfCode[otherIds.codes[row]!] = row;
  const differs = (row: number): boolean => {
    const twin = rowOfCode[otherIds.find(ids.get(row))]!;
    return twin < 0 || batch.vectors.some((vector, column) => vector.get(row) !== other.vectors[column]!.get(twin));
  };
  return batch.take(rowRange(0, batch.length).filter(differs));
}

/** Stages the folders of the songs table whose keys lie in a range. */
export async function reduceSongs(
  context: TaskContext,
  { sections, range }: Partition,
  to: Destination,
): Promise<Reduced> {
  const { rows } = await gatherRows(context, 'folders', sections, range);
  const files = await stageTable({ ...to, formats: 'parquet' }, songs, rows.take(sortedByText(rows.text('song_id'))));
  return { part: { kind: 'songs', range, files, rowsIn: rows.length, matched: 0, spills: [] }, droppedRows: 0 };
}
