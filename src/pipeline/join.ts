import type { Batch } from '../columns/batch.js';
import { TextVector } from '../columns/vector.js';
import type { Store } from '../store/store.js';
import { winningSongs } from './catalogue.js';
import { HeardPairs } from './heard-pairs.js';
import type { SectionRef } from './work.js';

/** Finds each play's song by title and artist name: the nearest in duration, then the lowest id. */
export async function joinSongs(
  lake: Store,
  catalogue: readonly SectionRef[],
  plays: Batch,
): Promise<{ song_id: TextVector; artist_id: TextVector; matched: number }> {
  const pairs = new HeardPairs(plays);
  const { winners } = await winningSongs(lake, catalogue, catalogue, (songs) => {
    const pairOf = pairs.ofSongs(songs);
    return (row) => pairOf(row) !== 0;
  });

  // The songs of a pair form a chain, in the order of their ids.
  const [first, next] = [new Int32Array(pairs.count + 1).fill(-1), new Int32Array(winners.length)];
  const pairOfSong = pairs.ofSongs(winners);
  for (let song = winners.length - 1; song >= 0; song--) {
    const pair = pairOfSong(song);
    next[song] = first[pair]!;
    first[pair] = song;
  }
  const [songIds, artistIds] = [winners.text('song_id'), winners.text('artist_id')];
  const [durations, songDurations] = [plays.numbers('duration'), winners.numbers('duration')];
  const song_id = new TextVector(songIds.dictionary, new Uint32Array(plays.length));
  const artist_id = new TextVector(artistIds.dictionary, new Uint32Array(plays.length));
  let matched = 0;
  for (let play = 0; play < pairs.ofPlays.length; play++) {
    let best = first[pairs.ofPlays[play]!]!;
    if (best < 0) continue;
    for (let song = best, nearest = Infinity; song >= 0; song = next[song]!) {
      const distance = Math.abs(songDurations[song]! - durations[play]!); // NaN, for a null, is never nearer.
      if (distance < nearest) [best, nearest] = [song, distance];
    }
    song_id.codes[play] = songIds.codes[best]!;
    artist_id.codes[play] = artistIds.codes[best]!;
    matched++;
  }
  return { song_id, artist_id, matched };
}
