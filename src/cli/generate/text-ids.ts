// Rewrites an event as a real service would log it: with UUIDs, the id of its track, and the time played. Its choices
// come from streams of their own, so the same people play the same songs as in the usual logs.
import { type Event, Random, type Song, uuidOf } from './world.js';

const SHARES = { fromOlderApp: 0.3, skipped: 0.25 };

/** @param song The one that it plays, if it is a play. */
export function withTextIds(event: Event, song: Song | undefined, seed: number): Event {
  const session = Number(event.sessionId);
  const user = Number(event.userId);
  return {
    ...event,
    artist: undefined,
    length: undefined,
    song: undefined,
    sessionId: uuidOf(new Random(seed, 6, session), session),
    userId: event.userId === '' ? null : uuidOf(new Random(seed, 7, user), user),
    ...(song && describePlay(song, new Random(seed, 8, session, Number(event.itemInSession)))),
  };
}

/** An older app logs names in place of an id, and writes "Title - Live" where the catalogue has "Title (Live)". */
function describePlay({ song_id, title, artist_name, duration }: Song, random: Random): object {
  if (random.chance(SHARES.fromOlderApp))
    return { artist: artist_name, length: duration, song: title.replace(/\((\w+)\)$/, '- $1') };
  const shareHeard = random.chance(SHARES.skipped) ? random.next() : 1;
  return { track: { id: song_id }, playback: { ms: Math.round(shareHeard * duration * 1000) } };
}
