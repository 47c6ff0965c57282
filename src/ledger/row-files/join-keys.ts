// A play looks for a song by its id, by its title and artist name, and for an artist by their name. A hash of each is a
// join key. The catalogue is spilled in the order of these keys, so a partition of plays reads only what it looks for.
// The same keys tell a later run which plays a change of the catalogue affects.
import { crc32 } from 'node:zlib';
import { type Batch, rowRange } from '../../columns/batch.js';
import { distinctRows, lowerBound } from '../../columns/order.js';
import { TextVector } from '../../columns/vector.js';
import type { KeyedRef } from './section-finder.js';
import { hashedStream, keysOfText, type Stream, withKeys } from './streams.js';

/** Each kind of key has a range of its own, and so its own sections in a spill. */
export const FIRST_KEY = { title: 0, artist: 2 ** 32, id: 2 ** 33 };

/** The catalogue by its join keys. Each row has only the columns that its kind of key needs. */
export const SONGS_BY_KEY: Stream = hashedStream('songs_by_key', [
  ...['song_id', 'artist_id', 'title', 'artist_name'].map((name) => ({ name, type: 'string' as const })),
  { name: 'duration', type: 'double' },
]);

/** The keys that some plays look for. The key of an artist's name also has the artist that it gave, or `SEVERAL_ARTISTS`. */
export const JOIN_KEYS: Stream = hashedStream('join_keys', [{ name: 'artist_id', type: 'string' }]);

/** No id is empty. */
export const SEVERAL_ARTISTS = '';

const combineHashes = (title: number, artist: number): number => (Math.imul(title, 0x9e3779b1) ^ artist) >>> 0;

/** Titles and names must be in Unicode NFC, here and below. */
export const titleKey = (title: string, artistName: string): number => combineHashes(crc32(title), crc32(artistName));
export const artistKey = (name: string): number => FIRST_KEY.artist + crc32(name);
export const idKey = (songId: string): number => FIRST_KEY.id + crc32(songId);

/** The `titleKey` of each row. */
export function titleKeys(titles: TextVector, artistNames: TextVector): Float64Array {
  const ofArtists = keysOfText(artistNames, crc32);
  return keysOfText(titles, crc32).map((ofTitle, row) => combineHashes(ofTitle, ofArtists[row]!));
}

/** Texts that are equal in NFC share a code. */
export function inNfc(texts: TextVector): TextVector {
  const normalized = texts.map((text) => text.normalize());
  if (normalized === texts) return texts;
  const merged = new TextVector();
  merged.append(normalized, 0, normalized.length);
  return merged;
}

/** The rows that some songs have in `SONGS_BY_KEY`. An artist has one row for each of their names. */
export function keySongs(songs: Batch): Record<keyof typeof FIRST_KEY, Batch> {
  const names = inNfc(songs.text('artist_name'));
  const rowsWith = (columns: string[], keys: Float64Array): Batch =>
    withKeys(songs.select(columns), keys).as(SONGS_BY_KEY.columns);
  const artists = rowsWith(['artist_id', 'artist_name'], keysOfText(names, artistKey));
  const named = artists.take(rowRange(0, songs.length).filter((row) => names.codes[row] !== 0));
  return {
    title: rowsWith(
      ['song_id', 'artist_id', 'title', 'artist_name', 'duration'],
      titleKeys(inNfc(songs.text('title')), names),
    ),
    artist: named.take(distinctRows(named, 'key')),
    id: rowsWith(['song_id', 'artist_id'], keysOfText(songs.text('song_id'), idKey)),
  };
}

/** The sections in whose range one of some sorted keys lies. */
export const withAnyKey = (sections: readonly KeyedRef[], wanted: Float64Array): KeyedRef[] =>
  sections.filter(({ keys }) => lowerBound(wanted, keys.start) < lowerBound(wanted, keys.end));

/** The places in `keys` that hold one of `wanted`. Both are sorted. */
export function findPlaces(keys: Float64Array, wanted: Float64Array): number[] {
  const places: number[] = [];
  let next = keys.length === 0 ? 0 : lowerBound(wanted, keys[0]!);
  for (let place = 0; place < keys.length; place++) {
    while (next < wanted.length && wanted[next]! < keys[place]!) next++;
    if (wanted[next] === keys[place]) places.push(place);
  }
  return places;
}
