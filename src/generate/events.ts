import { DAY_MS } from '../tables/calendar.js';
import { Random } from './random.js';
import { listenerAt, songAt } from './world.js';

export interface SampleShape {
  seed: number;
  events: number;
  songs: number;
  users: number;
  days: number;
  startMs: number;
}

export type Event = Record<string, unknown> & { ts: number };

const OTHER_PAGES = ['Home', 'Home', 'Home', 'Settings', 'Help', 'About', 'Upgrade'];
/** How often a session starts in each hour of the day, in UTC. */
const HOURS = [4, 3, 2, 2, 1, 1, 1, 1, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10, 9, 8, 7, 7, 6, 5].flatMap((weight, hour) =>
  Array<number>(weight).fill(hour),
);
const MAX_SESSION_EVENTS = 40;
const UNKNOWN_SONG_SHARE = 0.25;

/** One file's worth of sessions that start on a day, in the order of time. */
export function eventsOf(shape: SampleShape, day: number, firstEvent: number, count: number): Event[] {
  const random = new Random(shape.seed, 4, firstEvent);
  const events: Event[] = [];
  while (events.length < count) {
    const length = Math.min(count - events.length, 1 + random.below(MAX_SESSION_EVENTS));
    events.push(...session(shape, random, day, firstEvent + events.length + 1, length));
  }
  return events.sort((a, b) => a.ts - b.ts);
}

function session(
  { seed, songs, users, days, startMs }: SampleShape,
  random: Random,
  day: number,
  sessionId: number,
  length: number,
): Event[] {
  const userId = 1 + Math.floor(random.next() * random.next() * users);
  const { paysFrom, firstName, lastName, gender, location, userAgent, registration } = listenerAt(
    seed,
    userId,
    startMs,
  );
  const startsLoggedOut = random.chance(0.3);
  let ts = startMs + day * DAY_MS + random.pick(HOURS) * 3_600_000 + random.below(3_600_000);
  return Array.from({ length }, (_, itemInSession) => {
    const isLoggedIn = !startsLoggedOut || itemInSession > 0;
    const ifLoggedIn = <T>(value: T): T | null => (isLoggedIn ? value : null);
    // Songs past the catalogue's end exist only in the logs.
    const number = random.chance(UNKNOWN_SONG_SHARE) ? songs + random.below(songs + 1) : random.skewedBelow(songs);
    const song = isLoggedIn && random.chance(0.86) ? songAt(seed, number) : undefined;
    const event = {
      artist: song?.artist_name ?? null,
      auth: isLoggedIn ? 'Logged In' : 'Logged Out',
      firstName: ifLoggedIn(firstName),
      gender: ifLoggedIn(gender),
      itemInSession,
      lastName: ifLoggedIn(lastName),
      length: song?.duration ?? null,
      level: (ts - startMs) / (days * DAY_MS) >= paysFrom ? 'paid' : 'free',
      location: ifLoggedIn(location),
      method: song ? 'PUT' : 'GET',
      page: song ? 'NextSong' : isLoggedIn ? random.pick(OTHER_PAGES) : 'Login',
      registration: ifLoggedIn(registration),
      sessionId,
      song: song?.title ?? null,
      status: 200,
      ts,
      userAgent: ifLoggedIn(userAgent),
      userId: isLoggedIn ? String(userId) : '',
    };
    ts += Math.round((song?.duration ?? 2 + random.below(30)) * 1000);
    return event;
  });
}
