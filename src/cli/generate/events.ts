import { DAY_MS } from '../../tables/calendar.js';
import { ADVERT, CHANGES, DETOURS, LOGIN, LOGOUT, PLAY, REGISTRATION, type SitePage } from './pages.js';
import { Random } from './random.js';
import { planAt, Subscribers, type Subscriber } from './subscribers.js';
import { songAt, type Song, type SampleShape } from './world.js';

export type Event = Record<string, unknown> & { ts: number };

interface Session {
  id: number;
  startMs: number;
  length: number;
}

/** How often a session starts in each hour of the day, in UTC. */
const HOURS = [4, 3, 2, 2, 1, 1, 1, 1, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10, 9, 8, 7, 7, 6, 5].flatMap((weight, hour) =>
  Array<number>(weight).fill(hour),
);
const MAX_SESSION_EVENTS = 40;
const SHARES = { plays: 0.88, unknownSongs: 0.25, adverts: 0.03, logins: 0.3, logouts: 0.2 };

/** Makes up the logs. Ask it for the days in their order, as what a user does depends on what they did before. */
export class EventMaker {
  readonly #subscribers: Subscribers;

  constructor(private readonly shape: SampleShape) {
    this.#subscribers = new Subscribers(shape, shape.events / (MAX_SESSION_EVENTS / 2) / shape.users);
  }

  /** One file's worth of sessions that start on a day, in the order of time. */
  eventsOf(day: number, firstEvent: number, count: number): Event[] {
    const random = new Random(this.shape.seed, 4, firstEvent);
    const sessions: Session[] = [];
    for (let planned = 0; planned < count; planned += sessions.at(-1)!.length) {
      const startMs = this.shape.startMs + day * DAY_MS + random.pick(HOURS) * 3_600_000 + random.below(3_600_000);
      const length = Math.min(count - planned, 1 + random.below(MAX_SESSION_EVENTS));
      sessions.push({ id: firstEvent + planned + 1, startMs, length });
    }
    sessions.sort((a, b) => a.startMs - b.startMs);
    return sessions.flatMap((session) => this.#eventsIn(session, random)).sort((a, b) => a.ts - b.ts);
  }

  /** A session ends with its change of plan, if it has one. */
  #eventsIn({ id, startMs, length }: Session, random: Random): Event[] {
    const subscribers = this.#subscribers;
    const user = subscribers.visitor(random, startMs);
    const pages = [...(subscribers.isNewcomer(user) ? REGISTRATION : random.chance(SHARES.logins) ? LOGIN : [])];
    const change = length > pages.length + 2 ? subscribers.changeOf(user, random, startMs) : undefined;
    const ending = change ? CHANGES[change] : random.chance(SHARES.logouts) ? [LOGOUT] : [];
    const hasAdverts = planAt(user, startMs) === 'free';
    while (pages.length < length) pages.push(...nextPages(random, hasAdverts));
    pages.splice(length - ending.length, Infinity, ...ending);

    let ts = startMs;
    const events = pages.map((page, itemInSession) => {
      const song = page === PLAY ? this.#pickSong(random) : undefined;
      const event = eventOf(user, page, song, { itemInSession, sessionId: id, ts });
      ts += Math.round((song?.duration ?? 2 + random.below(30)) * 1000);
      return event;
    });
    user.latestMs = Math.max(user.latestMs, ts);
    if (change) subscribers.change(user, change, ts);
    return events;
  }

  /** Songs past the catalogue's end exist only in the logs. */
  #pickSong(random: Random): Song {
    const { seed, songs } = this.shape;
    return songAt(
      seed,
      random.chance(SHARES.unknownSongs) ? songs + random.below(songs + 1) : random.skewedBelow(songs),
    );
  }
}

function nextPages(random: Random, hasAdverts: boolean): SitePage[] {
  if (hasAdverts && random.chance(SHARES.adverts)) return [ADVERT];
  return random.chance(SHARES.plays) ? [PLAY] : random.pick(DETOURS);
}

function eventOf(
  user: Subscriber,
  { name, method, status, auth }: SitePage,
  song: Song | undefined,
  { itemInSession, sessionId, ts }: { itemInSession: number; sessionId: number; ts: number },
): Event {
  const known = auth === 'Logged Out' || auth === 'Guest' ? undefined : user;
  return {
    artist: song?.artist_name ?? null,
    auth,
    firstName: known?.firstName ?? null,
    gender: known?.gender ?? null,
    itemInSession,
    lastName: known?.lastName ?? null,
    length: song?.duration ?? null,
    level: planAt(user, ts),
    location: known?.location ?? null,
    method,
    page: name,
    registration: known?.registration ?? null,
    sessionId,
    song: song?.title ?? null,
    status,
    ts,
    userAgent: known?.userAgent ?? null,
    userId: known ? String(user.id) : '',
  };
}
