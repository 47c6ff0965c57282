import { crc32 } from 'node:zlib';
import type { Batch } from '../columns/batch.js';
import type { Stream } from './work.js';

/**
 * The number by which each row of a stream is spilled and shared out among reducers. Songs go by the artist column
 * of their folders, if there is one, so that one reducer writes each folder.
 */
export function keysOf(stream: Stream, batch: Batch, songPartitions: string): Float64Array {
  if (stream === 'plays') return batch.numbers('start_time');
  if (stream === 'users') return batch.numbers('user_id');
  const { dictionary, codes } = batch.text(
    stream === 'artists' ? 'artist_id' : (songPartitions.split(',')[1] ?? 'song_id'),
  );
  const hashes = dictionary.map((text) => crc32(text ?? ''));
  return Float64Array.from(codes.subarray(0, batch.length), (code) => hashes[code]!);
}
