import { crc32 } from 'node:zlib';
import type { Batch } from '../columns/batch.js';
import type { Stream } from './work.js';

/** Songs go by the artist column of their folders, if there is one, so that one reducer writes each folder. */
export const songKeyColumn = (songPartitions: string): string => songPartitions.split(',')[1] ?? 'song_id';

/** The number by which each row of a stream is spilled and shared out among reducers. */
export function keysOf(stream: Stream, batch: Batch, songPartitions: string): Float64Array {
  if (stream === 'plays') return batch.numbers('start_time');
  if (stream === 'users') return batch.numbers('user_id');
  const { dictionary, codes } = batch.text(stream === 'artists' ? 'artist_id' : songKeyColumn(songPartitions));
  const hashes = dictionary.map((text) => crc32(text ?? ''));
  const keys = new Float64Array(batch.length);
  for (let row = 0; row < keys.length; row++) keys[row] = hashes[codes[row]!]!;
  return keys;
}
