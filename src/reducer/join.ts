// Joins plays to songs. A play takes the first of these that the catalogue has:
//
// 1. The song whose id it gives.
// 2. The song that `--matches` gives its title and artist name.
// 3. A song with its title and artist name.
// 4. Without a song, the only artist whose songs have its artist name.
import { ALL_KEYS } from '../collections.js';
import { Batch } from '../columns/batch.js';
import { compareValues } from '../columns/order.js';
import { NumberVector, TextVector } from '../columns/vector.js';
import type { IndexRef, Part } from '../ledger/commits/commit.js';
import { readRows } from '../ledger/row-files/read-rows.js';
import type { KeyedRef } from '../ledger/row-files/section-finder.js';
import { newSpill } from '../ledger/row-files/sections.js';
import type { TaskContext } from '../runner/tasks.js';
import { MATCH_KINDS, type MatchKind } from '../tables/songplays.js';
import {
  artistKey,
  FIRST_KEY,
  findPlaces,
  idKey,
  JOIN_KEYS,
  SEVERAL_ARTISTS,
  SONGS_BY_KEY,
  withAnyKey,
} from '../ledger/row-files/join-keys.js';
import { TitlePairs } from './title-pairs.js';

/** The row of `Candidates.songs` that has only nulls. */
const NO_SONG = 0;
const AMBIGUOUS = -1;
const MATCH_NAMES = new TextVector(
  [null, ...MATCH_KINDS],
  Uint32Array.of(0, ...MATCH_KINDS.map((_, index) => index + 1)),
);
const CODE_OF = Object.fromEntries(MATCH_KINDS.map((kind) => [kind, MATCH_NAMES.find(kind)])) as Record<
  MatchKind,
  number
>;

interface JoinedPlays extends Required<Pick<Part, 'matchedBy' | 'spills'>> {
  /** With the columns `song_id`, `artist_id` and `matched_by`. */
  plays: Batch;
  correctedKeys: number[];
}

/** What some plays look for in the catalogue. */
export class Lookups {
  static readonly COLUMNS = ['song_id', 'song_title', 'artist_name'];
  readonly pairs: TitlePairs;
  readonly ids: TextVector;
  /** The song id of each pair that has a correction. */
  readonly corrected = new Map<number, string>();
  /** The join keys of the pairs in their order, and then those of the ids. */
  readonly songKeys: number[];

  constructor(plays: Batch, { settings }: TaskContext) {
    this.pairs = new TitlePairs(plays);
    this.ids = plays.text('song_id');
    for (const [title, artistName, songId] of settings.matches ?? []) {
      const pair = this.pairs.find(title, artistName);
      if (pair !== 0) this.corrected.set(pair, songId);
    }
    const ids = [...this.ids.dictionary.filter((id) => id !== null), ...this.corrected.values()];
    this.songKeys = [...this.pairs.keys(), ...ids.map(idKey)];
  }

  /** All join keys, sorted. */
  listKeys(): Float64Array {
    const names = this.pairs.artists.dictionary.filter((name) => name !== null);
    return new Float64Array(this.songKeys.concat(names.map(artistKey))).sort();
  }
}

/** Rows of the catalogue, and where to find them. `rowOfArtist` goes by the code that the plays have for a name. */
interface Candidates {
  songs: Batch;
  rowsByTitle: number[];
  rowOfId: Map<string, number>;
  rowOfArtist: Int32Array;
}

/** @param sections Of the catalogue by join key, among them all that the plays can match. */
export async function joinToSongs(context: TaskContext, plays: Batch, sections: KeyedRef[]): Promise<JoinedPlays> {
  const lookups = new Lookups(plays, context);
  const candidates = await readCandidates(context, sections, lookups);
  const { rows, kinds, namesTried } = matchPlays(plays, lookups, candidates);
  const counts = new Uint32Array(MATCH_NAMES.length);
  for (let play = 0; play < kinds.length; play++) counts[kinds[play]!]!++;
  const joined = plays.select(plays.names.filter((name) => name !== 'song_id')).with({
    song_id: candidates.songs.text('song_id').take(rows),
    artist_id: candidates.songs.text('artist_id').take(rows),
    matched_by: MATCH_NAMES.take(kinds),
  });
  return {
    plays: joined,
    correctedKeys: [...lookups.corrected.keys()].map((pair) => lookups.songKeys[pair - 1]!),
    matchedBy: Object.fromEntries(
      MATCH_KINDS.map((kind) => [kind, counts[CODE_OF[kind]]!]),
    ) as JoinedPlays['matchedBy'],
    spills: await spillJoinKeys(context, lookups, candidates, namesTried),
  };
}

async function readCandidates(context: TaskContext, sections: KeyedRef[], lookups: Lookups): Promise<Candidates> {
  const keys = lookups.listKeys();
  const { artists } = lookups.pairs;
  const songs = Batch.empty(SONGS_BY_KEY.columns);
  songs.push(songs.names.map(() => null));
  const found: Candidates = {
    songs,
    rowsByTitle: [],
    rowOfId: new Map(),
    rowOfArtist: new Int32Array(artists.dictionary.length),
  };
  const keep = (batch: Batch, row: number): number => {
    songs.push(batch.vectors.map((vector) => vector.get(row)));
    return songs.length - 1;
  };
  /** Each part of the catalogue has its own row for an artist, and only the first is kept. */
  const addArtist = (batch: Batch, row: number): void => {
    const name = artists.find(batch.text('artist_name').get(row)!.normalize());
    const known = found.rowOfArtist[name]!;
    if (name === 0 || known === AMBIGUOUS) return;
    if (known === NO_SONG) found.rowOfArtist[name] = keep(batch, row);
    else if (songs.text('artist_id').get(known) !== batch.text('artist_id').get(row))
      found.rowOfArtist[name] = AMBIGUOUS;
  };
  for await (const { batch } of readRows(context, SONGS_BY_KEY, withAnyKey(sections, keys), ALL_KEYS)) {
    const batchKeys = batch.numbers('key');
    for (const row of findPlaces(batchKeys, keys)) {
      if (batchKeys[row]! >= FIRST_KEY.id) found.rowOfId.set(batch.text('song_id').get(row)!, keep(batch, row));
      else if (batchKeys[row]! >= FIRST_KEY.artist) addArtist(batch, row);
      else found.rowsByTitle.push(keep(batch, row));
    }
  }
  return found;
}

interface Matched {
  /** For each play: its row among the candidates, and its code in `MATCH_NAMES`. */
  rows: Uint32Array;
  kinds: Uint32Array;
  /** 1 for the code of each artist name that a play without a song has. */
  namesTried: Uint8Array;
}

function matchPlays(plays: Batch, { pairs, ids, corrected }: Lookups, candidates: Candidates): Matched {
  const { rowOfId, rowOfArtist } = candidates;
  const byId = Uint32Array.from(ids.dictionary, (id) => rowOfId.get(id!) ?? NO_SONG);
  const byCorrection = new Uint32Array(pairs.count + 1);
  for (const [pair, id] of corrected) byCorrection[pair] = rowOfId.get(id) ?? NO_SONG;
  const findByTitle = indexTitles(pairs, candidates);
  const durations = plays.numbers('duration');
  const rows = new Uint32Array(plays.length);
  const kinds = new Uint32Array(plays.length);
  const namesTried = new Uint8Array(rowOfArtist.length);
  const take = (play: number, row: number, kind: number): boolean => {
    if (row === NO_SONG || row === AMBIGUOUS) return false;
    rows[play] = row;
    kinds[play] = kind;
    return true;
  };
  for (let play = 0; play < rows.length; play++) {
    const pair = pairs.ofPlays[play]!;
    const hasSong =
      take(play, byId[ids.codes[play]!]!, CODE_OF.id) ||
      take(play, byCorrection[pair]!, CODE_OF.correction) ||
      take(play, findByTitle(pair, durations[play]!), CODE_OF.title);
    if (hasSong) continue;
    const name = pairs.artists.codes[play]!;
    namesTried[name] = 1;
    take(play, rowOfArtist[name]!, CODE_OF.artist);
  }
  return { rows, kinds, namesTried };
}

/** Gives a function that finds a play's song among those of its pair: the nearest in duration, then the lowest id. */
function indexTitles(
  pairs: TitlePairs,
  { songs, rowsByTitle }: Candidates,
): (pair: number, duration: number) => number {
  // The songs of each pair form a chain.
  const first = new Int32Array(pairs.count + 1);
  const next = new Int32Array(songs.length);
  const findPair = pairs.ofSongs(songs);
  for (const song of rowsByTitle) {
    const pair = findPair(song);
    if (pair === 0) continue;
    next[song] = first[pair]!;
    first[pair] = song;
  }
  const ids = songs.text('song_id');
  const durations = songs.numbers('duration');
  return (pair, duration) => {
    let best = NO_SONG;
    let nearest = Infinity;
    for (let song = first[pair]!; song !== NO_SONG; song = next[song]!) {
      const difference = Math.abs(durations[song]! - duration);
      // A null is never nearer.
      const distance = Number.isNaN(difference) ? Infinity : difference;
      const isTie = best !== NO_SONG && distance === nearest;
      if (isTie ? compareValues(ids.get(song), ids.get(best)) < 0 : distance <= nearest) {
        best = song;
        nearest = distance;
      }
    }
    return best;
  };
}

/** A later run tells by these whether a change of the catalogue affects the plays. */
function spillJoinKeys(
  context: TaskContext,
  { songKeys, pairs }: Lookups,
  { songs, rowOfArtist }: Candidates,
  namesTried: Uint8Array,
): Promise<IndexRef[]> {
  const ofArtists = Batch.empty(JOIN_KEYS.columns);
  pairs.artists.dictionary.forEach((name, code) => {
    if (name === null || namesTried[code] === 0) return;
    const row = rowOfArtist[code]!;
    ofArtists.push([row === AMBIGUOUS ? SEVERAL_ARTISTS : songs.text('artist_id').get(row), artistKey(name)]);
  });
  const spill = newSpill(context);
  spill.add(JOIN_KEYS, batchOfKeys(new Float64Array(songKeys).sort()));
  spill.add(JOIN_KEYS, ofArtists);
  return spill.writeTo(context.lake);
}

export const batchOfKeys = (keys: Float64Array): Batch => new Batch(['key'], [new NumberVector(keys)]);
