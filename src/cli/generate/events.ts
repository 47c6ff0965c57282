// Makes up the logs: sessions of events, and the users who have them.
import { DAY_MS } from '../../tables/calendar.js';
import { ADVERT, CHANGES, DETOURS, LOGIN, LOGOUT, PLAY, REGISTRATION, type SitePage } from './pages.js';
import { withTextIds } from './text-ids.js';
import { type Event, type Listener, listenerAt, Random, type SampleSpec, type Song, songAt } from './world.js';

interface ListeningSession {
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

/** Ask it for the days in their order, as what a user does depends on what they did before. */
export class EventMaker {
  readonly #subscribers: Subscribers;

  constructor(private readonly spec: SampleSpec) {
    this.#subscribers = new Subscribers(spec, spec.events / (MAX_SESSION_EVENTS / 2) / spec.users);
  }

  /** One file's worth of sessions that start on a day, in the order of time. */
  eventsOf(day: number, firstEvent: number, count: number): Event[] {
    const random = new Random(this.spec.seed, 4, firstEvent);
    const sessions: ListeningSession[] = [];
    for (let planned = 0; planned < count; planned += sessions.at(-1)!.length) {
      const startMs = this.spec.startMs + day * DAY_MS + random.pick(HOURS) * 3_600_000 + random.below(3_600_000);
      const length = Math.min(count - planned, 1 + random.below(MAX_SESSION_EVENTS));
      sessions.push({ id: firstEvent + planned + 1, startMs, length });
    }
    sessions.sort((a, b) => a.startMs - b.startMs);
    return sessions.flatMap((session) => this.#eventsIn(session, random)).sort((a, b) => a.ts - b.ts);
  }

  /** A session ends with its change of plan, if it has one. */
  #eventsIn({ id, startMs, length }: ListeningSession, random: Random): Event[] {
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
      return this.spec.textIds ? withTextIds(event, song, this.spec.seed) : event;
    });
    user.latestMs = Math.max(user.latestMs, ts);
    if (change) subscribers.change(user, change, ts);
    return events;
  }

  /** Songs past the catalogue's end exist only in the logs. */
  #pickSong(random: Random): Song {
    const { seed, songs } = this.spec;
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

// Who listens, and what they pay. Users join over the period, and some upgrade, downgrade or cancel.

type Subscription = keyof typeof CHANGES;

interface Subscriber extends Listener {
  id: number;
  /** The plan that they started with, and each change to it, in the order of time. */
  plans: { fromMs: number; plan: Subscription }[];
  /** The time of their latest event so far, or 0 before their first. */
  latestMs: number;
}

/** The share of the users who are there from the first day. The others register during the period. */
const FOUNDING_SHARE = 0.5;
/** How often a user with the usual number of sessions does each, over the whole period. */
const CHANGES_PER_USER = { paid: 0.4, free: 0.3, cancelled: 0.15 };
/** Somebody has to be left to make the remaining events. */
const MAX_CANCELLED_SHARE = 0.25;

class Subscribers {
  readonly #users = new Map<number, Subscriber>();
  #cancelled = 0;

  constructor(
    private readonly spec: SampleSpec,
    private readonly sessionsPerUser: number,
  ) {}

  /** Chooses who starts a session at this time. Some users come far more often than others. */
  visitor(random: Random, ms: number): Subscriber {
    const { users, days, startMs } = this.spec;
    const joined = users * (FOUNDING_SHARE + ((1 - FOUNDING_SHARE) * (ms - startMs)) / (days * DAY_MS));
    for (;;) {
      const user = this.#user(1 + Math.floor(random.next() ** 1.5 * joined), ms);
      if (user.plans.at(-1)!.plan !== 'cancelled') return user;
    }
  }

  isNewcomer({ registration, latestMs }: Subscriber): boolean {
    return latestMs === 0 && registration >= this.spec.startMs;
  }

  /** The change that a user makes in a session, if any. One whose later events are written already makes none. */
  changeOf(user: Subscriber, random: Random, ms: number): Subscription | undefined {
    if (ms <= user.latestMs) return undefined;
    const wants = (plan: Subscription): boolean =>
      random.chance(Math.min(0.3, CHANGES_PER_USER[plan] / this.sessionsPerUser));
    const other = planAt(user, ms) === 'paid' ? 'free' : 'paid';
    if (wants(other)) return other;
    return wants('cancelled') && this.#cancelled + 1 <= MAX_CANCELLED_SHARE * this.spec.users ? 'cancelled' : undefined;
  }

  change(user: Subscriber, plan: Subscription, fromMs: number): void {
    user.plans.push({ fromMs, plan });
    if (plan === 'cancelled') this.#cancelled++;
  }

  #user(id: number, ms: number): Subscriber {
    const { seed, users, startMs } = this.spec;
    if (!this.#users.has(id)) {
      const listener = listenerAt(seed, id, startMs);
      const isFounding = id <= Math.ceil(FOUNDING_SHARE * users);
      const plan = isFounding && listener.paysAtFirst ? 'paid' : 'free';
      const registration = isFounding ? listener.registration : ms;
      this.#users.set(id, { ...listener, id, registration, plans: [{ fromMs: -Infinity, plan }], latestMs: 0 });
    }
    return this.#users.get(id)!;
  }
}

const planAt = ({ plans }: Subscriber, ms: number): Subscription => plans.findLast(({ fromMs }) => fromMs <= ms)!.plan;
