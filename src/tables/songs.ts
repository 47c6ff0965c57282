// The table songs, and the catalogue that plays are joined to.
import type { KeyedTable } from './table.js';

/** The kind of the parts that hold the latest record of each song, by id. Plays are joined to these. */
export const CATALOGUE = 'catalogue';
/** The kind of the parts that hold the same songs by folder, for a format whose partitions are folders. */
export const SONG_FOLDERS = 'songs';

export const songs: KeyedTable = {
  name: 'songs',
  version: 3,
  rowIs: 'song, from its record with the highest year',
  key: 'song_id',
  partitionBy: ['year', 'artist_id'],
  columns: [
    { name: 'song_id', type: 'string', doc: 'The song', from: ['song_id'], required: true },
    { name: 'title', type: 'string', doc: 'Its title', from: ['title'] },
    { name: 'artist_id', type: 'string', doc: 'Its artist', from: ['artist_id'], required: true },
    { name: 'artist_name', type: 'string', doc: "As the song's record has it", from: ['artist_name'] },
    { name: 'year', type: 'int32', doc: 'Of release; 0 when unknown', from: ['year'], fallback: 0 },
    { name: 'duration', type: 'double', doc: 'Seconds', from: ['duration'] },
  ],
  build: {
    kind: 'latestByKey',
    input: 'songs',
    prefer: [{ column: 'year', descending: true }, { column: 'artist_id' }],
    partKind: CATALOGUE,
  },
};
