import type { Dimension } from './table.js';

export const artists: Dimension = {
  name: 'artists',
  rowIs: 'artist, as of their latest song',
  key: 'artist_id',
  partitionBy: [],
  columns: [
    { name: 'artist_id', type: 'string', doc: 'The artist', from: ['artist_id'], required: true },
    { name: 'name', type: 'string', doc: 'Their name', from: ['artist_name'] },
    { name: 'location', type: 'string', doc: 'Where they are from', from: ['artist_location'] },
    { name: 'latitude', type: 'double', doc: 'Degrees north', from: ['artist_latitude'] },
    { name: 'longitude', type: 'double', doc: 'Degrees east', from: ['artist_longitude'] },
  ],
  prefer: [{ column: 'year', descending: true }, { column: 'song_id' }],
};
