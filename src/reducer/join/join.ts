import type { Batch } from '../../columns/batch.js';
import { sortedByText } from '../../columns/order.js';
import { TextVector } from '../../columns/vector.js';
import type { TitlePairs } from './title-pairs.js';

const NO_SONG = -1;

export interface Matches {
  songIds: TextVector;
  artistIds: TextVector;
  matched: number;
}

/** The songs of each pair, as a chain in the order of their ids. */
interface SongChains {
  /** By pair. */
  first: Int32Array;
  /** By song. */
  next: Int32Array;
  durations: Float64Array;
}

/** Finds each play's song by title and artist name: the nearest in duration, then the lowest id. */
export function joinSongs(plays: Batch, pairs: TitlePairs, songs: Batch): Matches {
  const chains = chainSongs(pairs, songs);
  const ids = songs.text('song_id');
  const artists = songs.text('artist_id');
  const songIds = new TextVector(ids.dictionary, new Uint32Array(plays.length));
  const artistIds = new TextVector(artists.dictionary, new Uint32Array(plays.length));
  const durations = plays.numbers('duration');
  let matched = 0;
  for (let play = 0; play < pairs.ofPlays.length; play++) {
    const song = nearestSong(chains, pairs.ofPlays[play]!, durations[play]!);
    if (song === NO_SONG) continue;
    songIds.codes[play] = ids.codes[song]!;
    artistIds.codes[play] = artists.codes[song]!;
    matched++;
  }
  return { songIds, artistIds, matched };
}

function chainSongs(pairs: TitlePairs, songs: Batch): SongChains {
  const first = new Int32Array(pairs.count + 1).fill(NO_SONG);
  const next = new Int32Array(songs.length);
  const pairOf = pairs.ofSongs(songs);
  for (const song of sortedByText(songs.text('song_id')).reverse()) {
    const pair = pairOf(song);
    if (pair === 0) continue;
    next[song] = first[pair]!;
    first[pair] = song;
  }
  return { first, next, durations: songs.numbers('duration') };
}

function nearestSong({ first, next, durations }: SongChains, pair: number, duration: number): number {
  let best = first[pair]!;
  let nearest = Infinity;
  for (let song = best; song !== NO_SONG; song = next[song]!) {
    const distance = Math.abs(durations[song]! - duration); // NaN, for a null, is never nearer.
    if (distance < nearest) {
      best = song;
      nearest = distance;
    }
  }
  return best;
}
