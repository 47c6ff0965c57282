import type { Batch } from '../columns/batch.js';
import { TextVector } from '../columns/vector.js';
import type { Store } from '../store/store.js';
import { winningSongs } from './catalogue.js';
import type { SectionRef } from './work.js';

/** Finds each play's song by title and artist name: the nearest in duration, then the lowest id. */
export async function joinSongs(
  lake: Store,
  catalogue: readonly SectionRef[],
  plays: Batch,
): Promise<{ song_id: TextVector; artist_id: TextVector; matched: number }> {
  const [titles, artists, durations] = [plays.text('song_title'), plays.text('artist_name'), plays.numbers('duration')];
  // Each distinct title and artist that was heard gets a number; 0 stands for a play that lacks either.
  const artistsOfTitle: ({ artist: number; pair: number } | Map<number, number> | undefined)[] = titles.dictionary.map(
    () => undefined,
  );
  let pairs = 0;
  const find = (title: number, artist: number): number => {
    const known = artistsOfTitle[title];
    return (known instanceof Map ? known.get(artist) : known?.artist === artist ? known.pair : 0) ?? 0;
  };
  const add = (title: number, artist: number): number => {
    const known = artistsOfTitle[title];
    // Most titles have one artist, and a Map for each would cost more memory than the plays.
    if (!known) artistsOfTitle[title] = { artist, pair: ++pairs };
    else
      artistsOfTitle[title] = (known instanceof Map ? known : new Map([[known.artist, known.pair]])).set(
        artist,
        ++pairs,
      );
    return pairs;
  };
  const pairOfPlay = new Uint32Array(plays.length);
  for (let play = 0; play < pairOfPlay.length; play++) {
    const title = titles.codes[play]!;
    const artist = artists.codes[play]!;
    if (title !== 0 && artist !== 0) pairOfPlay[play] = find(title, artist) || add(title, artist);
  }
  const pairsOf = (songs: Batch): ((row: number) => number) => {
    const [title, artist] = [songs.text('title'), songs.text('artist_name')];
    return (row) => {
      const code = titles.find(title.get(row));
      return code ? find(code, artists.find(artist.get(row))) : 0;
    };
  };
  const { winners } = await winningSongs(lake, catalogue, catalogue, (songs) => {
    const pairOf = pairsOf(songs);
    return (row) => pairOf(row) !== 0;
  });

  // The songs of a pair form a chain, in the order of their ids.
  const [first, next] = [new Int32Array(pairs + 1).fill(-1), new Int32Array(winners.length)];
  const pairOfSong = pairsOf(winners);
  for (let song = winners.length - 1; song >= 0; song--) {
    const pair = pairOfSong(song);
    next[song] = first[pair]!;
    first[pair] = song;
  }
  const [songIds, artistIds, songDurations] = [
    winners.text('song_id'),
    winners.text('artist_id'),
    winners.numbers('duration'),
  ];
  const song_id = new TextVector(songIds.dictionary, new Uint32Array(plays.length));
  const artist_id = new TextVector(artistIds.dictionary, new Uint32Array(plays.length));
  let matched = 0;
  for (let play = 0; play < pairOfPlay.length; play++) {
    let best = first[pairOfPlay[play]!]!;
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
