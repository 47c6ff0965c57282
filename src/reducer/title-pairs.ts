// Numbers each distinct title and artist name of some plays, so that the join looks each pair up once.
import type { Batch } from '../columns/batch.js';
import { TextVector } from '../columns/vector.js';
import { inNfc, titleKeys } from '../ledger/row-files/join-keys.js';

/** Pairs count from 1. 0 stands for a play without a title, and for a song that no play names. */
export class TitlePairs {
  readonly ofPlays: Uint32Array;
  readonly #titles: TextVector;
  /** The plays' artist names, in NFC. */
  readonly artists: TextVector;
  /** The first play of each pair. */
  readonly #plays: number[] = [];
  // By the title's code. Most titles have one artist, and only the others need a Map.
  readonly #firstArtist: Uint32Array;
  readonly #firstPair: Uint32Array;
  readonly #laterPairs = new Map<number, number>();

  constructor(plays: Batch) {
    this.#titles = inNfc(plays.text('song_title'));
    this.artists = inNfc(plays.text('artist_name'));
    this.#firstArtist = new Uint32Array(this.#titles.dictionary.length);
    this.#firstPair = new Uint32Array(this.#titles.dictionary.length);
    this.ofPlays = new Uint32Array(plays.length);
    for (let play = 0; play < this.ofPlays.length; play++) {
      const title = this.#titles.codes[play]!;
      const artist = this.artists.codes[play]!;
      if (title !== 0) this.ofPlays[play] = this.#find(title, artist) || this.#add(title, artist, play);
    }
  }

  get count(): number {
    return this.#plays.length;
  }

  /** The pairs' join keys. */
  keys(): Float64Array {
    const ofEachPair = ({ dictionary, codes }: TextVector): TextVector =>
      new TextVector(
        dictionary,
        Uint32Array.from(this.#plays, (play) => codes[play]!),
      );
    return titleKeys(ofEachPair(this.#titles), ofEachPair(this.artists));
  }

  /** 0 if no play has them. Both are in NFC, and an empty name is that of the plays without one. */
  find(title: string, artistName: string): number {
    const artist = this.artists.find(artistName);
    return artist === 0 && artistName !== '' ? 0 : this.#find(this.#titles.find(title), artist);
  }

  /** The pair of each row of some songs. */
  ofSongs(songs: Batch): (row: number) => number {
    const titles = inNfc(songs.text('title'));
    const artists = inNfc(songs.text('artist_name'));
    return (row) => {
      const title = this.#titles.find(titles.get(row));
      const artist = title && this.artists.find(artists.get(row));
      return artist && this.#find(title, artist);
    };
  }

  #find(title: number, artist: number): number {
    if (this.#firstArtist[title] === artist) return this.#firstPair[title]!;
    return this.#laterPairs.get(this.#combine(title, artist)) ?? 0;
  }

  #add(title: number, artist: number, play: number): number {
    const pair = this.#plays.push(play);
    if (this.#firstPair[title] === 0) {
      this.#firstArtist[title] = artist;
      this.#firstPair[title] = pair;
    } else this.#laterPairs.set(this.#combine(title, artist), pair);
    return pair;
  }

  #combine(title: number, artist: number): number {
    return title * this.artists.dictionary.length + artist;
  }
}
