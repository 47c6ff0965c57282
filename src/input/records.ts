import { artists } from '../tables/artists.js';
import { folderName, MAX_FOLDER_BYTES } from '../tables/folders.js';
import { songplays } from '../tables/songplays.js';
import { songs } from '../tables/songs.js';
import { folderColumns } from '../tables/star.js';
import { type Column, sourcedColumns, type Value } from '../tables/table.js';
import { users } from '../tables/users.js';
import type { JsonRecord } from './json.js';
import { Fault } from './reject.js';
import { RowReader } from './row-reader.js';

export type InputKind = 'songs' | 'logs';

export interface TypedReader {
  columns: readonly Column[];
  /** A row that holds until the next call; undefined for an event that is not a play. Throws a Fault. */
  read(record: JsonRecord): readonly Value[] | undefined;
}

export const PLAY_COLUMNS = sourcedColumns(songplays);
export const SONG_COLUMNS = sourcedColumns(songs, artists);

export function playReader(): TypedReader {
  const columns = sourcedColumns(songplays, users);
  const reader = new RowReader([...columns, { name: 'page', type: 'string', from: ['page'], spellings: ['NextSong'] }]);
  const title = columns.findIndex(({ name }) => name === 'song_title');
  const row: Value[] = columns.map(() => null);
  const read: TypedReader['read'] = (record) => {
    reader.load(record);
    const page = reader.value(columns.length);
    if (page === null ? reader.value(title) === null : page !== 'NextSong') return undefined;
    reader.fill(row);
    return row;
  };
  return { columns, read };
}

export function songReader(songPartitions: string): TypedReader {
  const reader = new RowReader(SONG_COLUMNS);
  const inFolders = folderColumns(songs, { songPartitions });
  const row: Value[] = SONG_COLUMNS.map(() => null);
  const read: TypedReader['read'] = (record) => {
    reader.load(record);
    reader.fill(row);
    for (const column of inFolders) {
      if (Buffer.byteLength(folderName(column.name, row[SONG_COLUMNS.indexOf(column)] as Value)) > MAX_FOLDER_BYTES) {
        throw new Fault(
          'bad_value',
          `${column.name} is too long to name a folder; --song-partitions year would keep it`,
        );
      }
    }
    return row;
  };
  return { columns: SONG_COLUMNS, read };
}
