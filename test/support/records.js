import { generateInput } from '#src/cli/generate/generate.js';
import { FolderStore } from '#src/store/folder.js';
import { tempFolder } from './files.js';

export const NOON = Date.UTC(2018, 10, 15, 12);
export const DAY_MS = 86_400_000;

export const play = (changes) => ({
  artist: 'Zoë & the Tides',
  firstName: 'Ada',
  gender: 'F',
  itemInSession: 3,
  lastName: 'Quinn',
  length: 201.5,
  level: 'free',
  location: 'Portland, ME',
  page: 'NextSong',
  sessionId: 77,
  song: 'Harbour Light',
  ts: NOON,
  userAgent: '"Mozilla/5.0"',
  userId: '39',
  ...changes,
});

export const song = (changes) => ({
  artist_id: 'AR1',
  artist_latitude: 43.66,
  artist_location: 'Portland',
  artist_longitude: -70.26,
  artist_name: 'Zoë & the Tides',
  duration: 201.5,
  song_id: 'SO1',
  title: 'Harbour Light',
  year: 2004,
  ...changes,
});

/** Plays a minute apart. */
export const plays = (count, start = NOON) =>
  Array.from({ length: count }, (_, index) => play({ ts: start + index * 60_000 }));

/** Generated input that spans the turn of a year. */
export async function sampleInput(changes) {
  const store = new FolderStore(tempFolder());
  const shape = { seed: 1, events: 600, songs: 12, users: 9, days: 6, startMs: Date.UTC(2018, 11, 29), ...changes };
  await generateInput(store, shape, changes?.songsPerFile ?? 1);
  return store.location;
}
