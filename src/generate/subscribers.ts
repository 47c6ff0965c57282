// Who listens, and what they pay. Users join over the period, and some upgrade, downgrade or cancel.
import { DAY_MS } from '../tables/calendar.js';
import type { SampleShape } from './events.js';
import type { CHANGES } from './pages.js';
import type { Random } from './random.js';
import { listenerAt, type Listener } from './world.js';

export type Plan = keyof typeof CHANGES;

export interface Account extends Listener {
  id: number;
  /** The plan that they started with, and each change to it, in the order of time. */
  plans: { fromMs: number; plan: Plan }[];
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
  readonly #accounts = new Map<number, Account>();
  #cancelled = 0;

  constructor(
    private readonly shape: SampleShape,
    private readonly sessionsPerUser: number,
  ) {}

  /** Chooses who starts a session at this time. Some users come far more often than others. */
  visitor(random: Random, ms: number): Account {
    const { users, days, startMs } = this.shape;
    const joined = users * (FOUNDING_SHARE + ((1 - FOUNDING_SHARE) * (ms - startMs)) / (days * DAY_MS));
    for (;;) {
      const account = this.#account(1 + Math.floor(random.next() ** 1.5 * joined), ms);
      if (account.plans.at(-1)!.plan !== 'cancelled') return account;
    }
  }

  isNewcomer({ registration, latestMs }: Account): boolean {
    return latestMs === 0 && registration >= this.shape.startMs;
  }

  /** The change that a user makes in a session, if any. One whose later events are written already makes none. */
  changeOf(account: Account, random: Random, ms: number): Plan | undefined {
    if (ms <= account.latestMs) return undefined;
    const wants = (plan: Plan): boolean => random.chance(Math.min(0.3, CHANGES_PER_USER[plan] / this.sessionsPerUser));
    const other = planAt(account, ms) === 'paid' ? 'free' : 'paid';
    if (wants(other)) return other;
    return wants('cancelled') && this.#cancelled + 1 <= MAX_CANCELLED_SHARE * this.shape.users
      ? 'cancelled'
      : undefined;
  }

  change(account: Account, plan: Plan, fromMs: number): void {
    account.plans.push({ fromMs, plan });
    if (plan === 'cancelled') this.#cancelled++;
  }

  #account(id: number, ms: number): Account {
    const { seed, users, startMs } = this.shape;
    if (!this.#accounts.has(id)) {
      const listener = listenerAt(seed, id, startMs);
      const isFounding = id <= Math.ceil(FOUNDING_SHARE * users);
      const plan = isFounding && listener.paysAtFirst ? 'paid' : 'free';
      const registration = isFounding ? listener.registration : ms;
      this.#accounts.set(id, { ...listener, id, registration, plans: [{ fromMs: -Infinity, plan }], latestMs: 0 });
    }
    return this.#accounts.get(id)!;
  }
}

export const planAt = ({ plans }: Account, ms: number): Plan => plans.findLast(({ fromMs }) => fromMs <= ms)!.plan;
