// Reduces songs. The catalogue has the latest record of each, and both the table and the join are made from it.
import { type Batch, rowRange } from '../columns/batch.js';
import { sortedByText } from '../columns/order.js';
import { gatherRows } from '../ledger/row-files/read-rows.js';
import { newSpill } from '../ledger/row-files/sections.js';
import {
  folderColumnOf,
  folderKeys,
  foldersStream,
  streamOf,
  withKeys,
  withKeysOf,
} from '../ledger/row-files/streams.js';
import { type Destination, stageTable } from '../publish/table-files.js';
import type { Partition, Reduced, SongChanges, TaskContext } from '../runner/tasks.js';
import { catalogueBuilderOf } from '../tables/builders.js';
import { mainTableOf, type Schema } from '../tables/schema.js';
import { CATALOGUE, SONG_FOLDERS } from '../tables/songs.js';
import { deduplicate } from './by-key.js';
import { keySongs, SONGS_BY_KEY } from '../ledger/row-files/join-keys.js';

/** Past this many, nearly every part is affected, and making them all costs less than finding out. */
const MOST_CHANGES = 20_000;
const FEWEST_SECTION_ROWS = 128;

/**
 * Deduplicates the songs of a range of ids, and spills them for the next run and for the join. A format without
 * partition folders gets its file here. For the others, `reduceSongFolders` reads the songs again by folder.
 */
export async function reduceCatalogue(context: TaskContext, partition: Partition, to: Destination): Promise<Reduced> {
  const { schema } = context;
  const builder = catalogueBuilderOf(schema);
  const { latest, previous, rowsIn, droppedRows } = await deduplicate(context, builder, partition);
  const stream = streamOf(builder);
  const spill = newSpill(context);
  spill.add(stream, withKeysOf(stream, latest));
  const sectionRows = Math.max(FEWEST_SECTION_ROWS, Math.ceil(latest.length / (partition.fanOut ?? 1)));
  for (const rows of Object.values(keySongs(latest))) spill.add(SONGS_BY_KEY, rows, sectionRows);
  if (to.formats.some(({ hasPartitionFolders }) => hasPartitionFolders) && folderColumnOf(schema))
    spill.add(foldersStream(schema), withKeys(latest, folderKeys(schema, latest)), sectionRows);
  const formats = to.formats.filter(({ hasPartitionFolders }) => !hasPartitionFolders);
  const files = formats.length > 0 ? await stageTable({ ...to, formats }, builder.tables[0], latest) : [];
  const spills = await spill.writeTo(context.lake);
  return {
    part: { kind: CATALOGUE, range: partition.range, files, rowsIn, songs: latest.length, spills },
    droppedRows,
    changes: previous && changesBetween(schema, previous.select(latest.names), latest),
  };
}

function changesBetween(schema: Schema, before: Batch, after: Batch): SongChanges | undefined {
  const removed = rowsNotIn(before, after);
  const added = rowsNotIn(after, before);
  if (Math.max(removed.length, added.length) > MOST_CHANGES) return undefined;
  const [old, now] = [keySongs(removed), keySongs(added)];
  const songKeys = [old.title, old.id, now.title, now.id].flatMap((rows) => [...rows.numbers('key')]);
  return {
    joinKeys: [...songKeys, ...artistsNotIn(old.artist, after).map(({ key }) => key)],
    newArtists: artistsNotIn(now.artist, before),
    folders: [removed, added].flatMap((rows) => [...folderKeys(schema, rows)]),
  };
}

/** Those of some artists' rows whose name and id no song has together. */
function artistsNotIn(artists: Batch, songs: Batch): SongChanges['newArtists'] {
  const describe = (batch: Batch, row: number): string =>
    JSON.stringify([batch.text('artist_id').get(row), batch.text('artist_name').get(row)]);
  const absent = new Map([...rowRange(0, artists.length)].map((row) => [describe(artists, row), row]));
  for (let song = 0; song < songs.length && absent.size > 0; song++) absent.delete(describe(songs, song));
  return [...absent.values()].map((row) => ({
    key: artists.numbers('key')[row]!,
    id: artists.text('artist_id').get(row)!,
  }));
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
export async function reduceSongFolders(
  context: TaskContext,
  { sections, range }: Partition,
  to: Destination,
): Promise<Reduced> {
  const { rows } = await gatherRows(context, foldersStream(context.schema), sections, range);
  const formats = to.formats.filter(({ hasPartitionFolders }) => hasPartitionFolders);
  const sorted = rows.take(sortedByText(rows.text('song_id')));
  const files = await stageTable({ ...to, formats }, mainTableOf(context.schema, 'songs'), sorted);
  return { part: { kind: SONG_FOLDERS, range, files, rowsIn: rows.length, spills: [] }, droppedRows: 0 };
}
