import type { Batch } from '../../columns/batch.js';
import { TextVector } from '../../columns/vector.js';
import { joinKeys } from '../../ledger/row-files/streams.js';

const inNfc = (texts: TextVector): TextVector => texts.map((text) => text.normalize());

/** Numbers each distinct title and artist name of some plays, from 1. 0 stands for any other pair, or half of one. */
export class TitlePairs {
  readonly ofPlays: Uint32Array;
  readonly #titles: TextVector;
  readonly #artists: TextVector;
  /** The first play of each pair. */
  readonly #plays: number[] = [];
  // By the title's code. Most titles have one artist, and only the others need a Map.
  readonly #firstArtist: Uint32Array;
  readonly #firstPair: Uint32Array;
  readonly #laterPairs = new Map<number, number>();

  constructor(plays: Batch) {
    this.#titles = inNfc(plays.text('song_title'));
    this.#artists = inNfc(plays.text('artist_name'));
    this.#firstArtist = new Uint32Array(this.#titles.dictionary.length);
    this.#firstPair = new Uint32Array(this.#titles.dictionary.length);
    this.ofPlays = new Uint32Array(plays.length);
    for (let play = 0; play < this.ofPlays.length; play++) {
      const title = this.#titles.codes[play]!;
      const artist = this.#artists.codes[play]!;
      if (title !== 0 && artist !== 0) this.ofPlays[play] = this.#find(title, artist) || this.#add(title, artist, play);
    }
  }

  get count(): number {
    return this.#plays.length;
  }

  /** The pairs' join keys, sorted. */
  keys(): Float64Array {
    const ofEachPair = ({ dictionary, codes }: TextVector): TextVector =>
      new TextVector(
        dictionary,
        Uint32Array.from(this.#plays, (play) => codes[play]!),
      );
    return joinKeys(ofEachPair(this.#titles), ofEachPair(this.#artists)).sort();
  }

  /** The pair of each row of some songs. */
  ofSongs(songs: Batch): (row: number) => number {
    const titles = inNfc(songs.text('title'));
    const artists = inNfc(songs.text('artist_name'));
    return (row) => {
      const title = this.#titles.find(titles.get(row));
      return title === 0 ? 0 : this.#find(title, this.#artists.find(artists.get(row)));
    };
  }

  #find(title: number, artist: number): number {
    if (this.#firstArtist[title] === artist) return this.#firstPair[title]!;
    return this.#laterPairs.get(this.#keyOf(title, artist)) ?? 0;
  }

  #add(title: number, artist: number, play: number): number {
    const pair = this.#plays.push(play);
    if (this.#firstArtist[title] === 0) {
      this.#firstArtist[title] = artist;
      this.#firstPair[title] = pair;
    } else this.#laterPairs.set(this.#keyOf(title, artist), pair);
    return pair;
  }

  #keyOf(title: number, artist: number): number {
    return title * this.#artists.dictionary.length + artist;
  }
}
