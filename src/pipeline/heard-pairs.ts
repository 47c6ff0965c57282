import type { Batch } from '../columns/batch.js';
import type { TextVector } from '../columns/vector.js';

/** Numbers each distinct title and artist name of some plays, from 1. 0 stands for any other pair, or half of one. */
export class HeardPairs {
  count = 0;
  readonly ofPlays: Uint32Array;
  readonly #titles: TextVector;
  readonly #artists: TextVector;
  // By the title's code. Most titles have one artist, and only the others need a Map.
  readonly #firstArtist: Uint32Array;
  readonly #firstPair: Uint32Array;
  readonly #laterPairs = new Map<number, number>();

  constructor(plays: Batch) {
    this.#titles = plays.text('song_title');
    this.#artists = plays.text('artist_name');
    this.#firstArtist = new Uint32Array(this.#titles.dictionary.length);
    this.#firstPair = new Uint32Array(this.#titles.dictionary.length);
    this.ofPlays = new Uint32Array(plays.length);
    for (let play = 0; play < this.ofPlays.length; play++) {
      const title = this.#titles.codes[play]!;
      const artist = this.#artists.codes[play]!;
      if (title !== 0 && artist !== 0) this.ofPlays[play] = this.#find(title, artist) || this.#add(title, artist);
    }
  }

  /** The pair of each row of some songs. */
  ofSongs(songs: Batch): (row: number) => number {
    const [titles, artists] = [songs.text('title'), songs.text('artist_name')];
    return (row) => {
      const title = this.#titles.find(titles.get(row));
      return title === 0 ? 0 : this.#find(title, this.#artists.find(artists.get(row)));
    };
  }

  #find(title: number, artist: number): number {
    if (this.#firstArtist[title] === artist) return this.#firstPair[title]!;
    return this.#laterPairs.get(this.#keyOf(title, artist)) ?? 0;
  }

  #add(title: number, artist: number): number {
    if (this.#firstArtist[title] === 0) {
      this.#firstArtist[title] = artist;
      this.#firstPair[title] = ++this.count;
    } else this.#laterPairs.set(this.#keyOf(title, artist), ++this.count);
    return this.count;
  }

  #keyOf(title: number, artist: number): number {
    return title * this.#artists.dictionary.length + artist;
  }
}
