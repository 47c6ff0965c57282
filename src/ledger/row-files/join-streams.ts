// The streams in the spills by which plays are joined to songs, and songs are shared out among their folders.
import { crc32 } from 'node:zlib';
import type { Batch } from '../../columns/batch.js';
import type { TextVector } from '../../columns/vector.js';
import { mainBuilderOf } from '../../tables/builders.js';
import { mainTableOf, type Schema } from '../../tables/schema.js';
import type { Column } from '../../tables/table.js';
import { hashedStream, idKeys, keysOfText, type Stream, streamOf } from './streams.js';

const catalogueColumnsOf = (schema: Schema): Column[] => mainBuilderOf(schema, 'songs').columns;

/** The latest record of each song, by its join key. */
export const titlesStream = (schema: Schema): Stream => hashedStream('titles', catalogueColumnsOf(schema));

/** The join keys that some plays look for. */
export const JOIN_KEYS: Stream = hashedStream('join_keys', []);

/** Equal for a play and a song whose titles and artist names are equal in Unicode NFC. */
export function joinKeys(titles: TextVector, artistNames: TextVector): Float64Array {
  const hashOf = (text: string): number => crc32(text.normalize());
  const keys = keysOfText(titles, hashOf);
  const ofArtists = keysOfText(artistNames, hashOf);
  for (let row = 0; row < keys.length; row++) keys[row] = (Math.imul(keys[row]!, 0x9e3779b1) ^ ofArtists[row]!) >>> 0;
  return keys;
}

/** The artist column of the songs' folders, if they have one. */
export const folderColumnOf = (schema: Schema): string | undefined => mainTableOf(schema, 'songs').partitionBy[1];

/** The latest record of each song, by its folder. Without a folder for each artist, the songs' own stream serves. */
export function foldersStream(schema: Schema): Stream {
  if (folderColumnOf(schema)) return hashedStream('folders', catalogueColumnsOf(schema));
  return streamOf(mainBuilderOf(schema, 'songs'));
}

export function folderKeys(schema: Schema, songs: Batch): Float64Array {
  const column = folderColumnOf(schema);
  return column ? keysOfText(songs.text(column), crc32) : idKeys(songs.text('song_id'));
}
