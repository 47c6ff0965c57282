// The table artists, which is made from the records of songs.
import type { KeyedTable } from './table.js';

export const artists: KeyedTable = {
  name: 'artists',
  version: 2,
  rowIs: 'artist, from their song with the highest year',
  key: 'artist_id',
  partitionBy: [],
  columns: [
    { name: 'artist_id', type: 'string', doc: 'The artist', from: ['artist_id'], required: true },
    { name: 'name', type: 'string', doc: 'Their name', from: ['artist_name'] },
    { name: 'location', type: 'string', doc: 'Where they are from', from: ['artist_location'] },
    { name: 'latitude', type: 'double', doc: 'Degrees north', from: ['artist_latitude'] },
    { name: 'longitude', type: 'double', doc: 'Degrees east', from: ['artist_longitude'] },
  ],
  build: { kind: 'latestByKey', input: 'songs', prefer: [{ column: 'year', descending: true }, { column: 'song_id' }] },
};
