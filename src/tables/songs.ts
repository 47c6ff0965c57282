import type { Dimension } from './table.js';

export const songs: Dimension = {
  name: 'songs',
  rowIs: 'song, as of its latest year',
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
  prefer: [{ column: 'year', descending: true }, { column: 'artist_id' }],
};
