// Who listens, and what they pay. Users join over the period, and some upgrade, downgrade or cancel.
import { DAY_MS } from '../../tables/calendar.js';
import type { CHANGES } from './pages.js';
import type { Random } from './random.js';
import { listenerAt, type Listener, type SampleShape } from './world.js';

export type Subscription = keyof typeof CHANGES;

export interface Subscriber extends Listener {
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

export class Subscribers {
  readonly #users = new Map<number, Subscriber>();
  #cancelled = 0;

  constructor(
    private readonly shape: SampleShape,
    private readonly sessionsPerUser: number,
  ) {}

  /** Chooses who starts a session at this time. Some users come far more often than others. */
  visitor(random: Random, ms: number): Subscriber {
    const { users, days, startMs } = this.shape;
    const joined = users * (FOUNDING_SHARE + ((1 - FOUNDING_SHARE) * (ms - startMs)) / (days * DAY_MS));
    for (;;) {
      const user = this.#user(1 + Math.floor(random.next() ** 1.5 * joined), ms);
      if (user.plans.at(-1)!.plan !== 'cancelled') return user;
    }
  }

  isNewcomer({ registration, latestMs }: Subscriber): boolean {
    return latestMs === 0 && registration >= this.shape.startMs;
  }

  /** The change that a user makes in a session, if any. One whose later events are written already makes none. */
  changeOf(user: Subscriber, random: Random, ms: number): Subscription | undefined {
    if (ms <= user.latestMs) return undefined;
    const wants = (plan: Subscription): boolean =>
      random.chance(Math.min(0.3, CHANGES_PER_USER[plan] / this.sessionsPerUser));
    const other = planAt(user, ms) === 'paid' ? 'free' : 'paid';
    if (wants(other)) return other;
    return wants('cancelled') && this.#cancelled + 1 <= MAX_CANCELLED_SHARE * this.shape.users
      ? 'cancelled'
      : undefined;
  }

  change(user: Subscriber, plan: Subscription, fromMs: number): void {
    user.plans.push({ fromMs, plan });
    if (plan === 'cancelled') this.#cancelled++;
  }

  #user(id: number, ms: number): Subscriber {
    const { seed, users, startMs } = this.shape;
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

export const planAt = ({ plans }: Subscriber, ms: number): Subscription =>
  plans.findLast(({ fromMs }) => fromMs <= ms)!.plan;
