import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/schema.js';
import { codeOf, JobError } from '../../errors.js';
import { uniqueName } from '../../identity.js';
import { listAll, type Store } from '../../store/store.js';
import type { Log } from '../../telemetry/log.js';
import { createOwn, numbered, ownKey, putOwn, tryReadOwn } from './own-files.js';

// The lock is a series of numbered, create-only files, and the highest number holds it. That needs no
// compare-and-swap. It keeps runs from wasting each other's work; what keeps them from mixing is the commit.

interface Lease extends Holder {
  token: string;
  expiresAt: string;
  expirySeconds: number;
  isReleased?: boolean;
}

interface LockOptions {
  settings: Settings['lock'];
  runId: string;
  log: Log;
  signal: AbortSignal;
}

const FOLDER = ownKey('lock');
const CLOCK_SKEW_MS = 30_000;
const BEATS_PER_EXPIRY = 5;
const POLL_MS = 500;

const keyOf = (number: number): string => `${FOLDER}/${numbered(number)}.json`;

/** Runs `work` under the location's lock. Its signal also fires if the lock is lost. */
export async function withLock<T>(
  store: Store,
  options: LockOptions,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { expirySeconds } = options.settings;
  const token = uniqueName();
  let holder = thisHolder(options.runId);
  const claim = (): Lease => ({
    ...holder,
    token,
    expirySeconds,
    expiresAt: new Date(Date.now() + expirySeconds * 1000).toISOString(),
  });
  const number = await acquire(store, options, () => ((holder = thisHolder(options.runId)), claim()));
  const lost = new AbortController();
  const done = new AbortController();
  const beat = async (): Promise<void> => {
    if ((await numbersIn(store)).at(-1) === number) return putOwn(store, keyOf(number), claim());
    lost.abort(
      new JobError(`This run was silent for too long and lost the lock of ${store.location} to another. Run again.`),
    );
  };
  const heartbeat = (async (): Promise<void> => {
    const inFlight = new Set<Promise<unknown>>();
    while (await sleep((expirySeconds * 1000) / BEATS_PER_EXPIRY, true, { signal: done.signal }).catch(() => false)) {
      // A beat that stalls or fails must not hold up the next.
      const beating: Promise<unknown> = beat()
        .catch(() => undefined)
        .finally(() => inFlight.delete(beating));
      inFlight.add(beating);
    }
    await Promise.all(inFlight);
  })();
  try {
    return await work(AbortSignal.any([options.signal, lost.signal]));
  } finally {
    done.abort();
    await heartbeat;
    await putOwn(store, keyOf(number), { ...claim(), isReleased: true }).catch(() =>
      options.log.warn(`Could not free the lock; it expires in ${expirySeconds} s.`),
    );
  }
}

export async function lockHolder(store: Store): Promise<Holder | undefined> {
  const { claim } = await highestClaim(store);
  return claim && !isVoid(claim) && Date.parse(claim.expiresAt) > Date.now() ? claim : undefined;
}

async function acquire(store: Store, { settings, log, signal }: LockOptions, newClaim: () => Lease): Promise<number> {
  const deadlineMs = performance.now() + settings.waitSeconds * 1000;
  let seen = { token: '', expiresAt: '', atMs: 0 };
  for (;;) {
    signal.throwIfAborted();
    const { number, claim } = await highestClaim(store);
    if (claim && !isVoid(claim)) {
      if (claim.token !== seen.token) log.info(`Waiting for ${describeHolder(claim)}, which holds the lock.`);
      if (claim.token !== seen.token || claim.expiresAt !== seen.expiresAt)
        seen = { ...claim, atMs: performance.now() };
      // Silence is timed on this machine's clock, which need not agree with the holder's.
      if (performance.now() - seen.atMs < claim.expirySeconds * 1000) {
        if (performance.now() >= deadlineMs) {
          throw new JobError(
            `${store.location} is still locked by ${describeHolder(claim)} after ${settings.waitSeconds} s. Try later, or raise lock.waitSeconds.`,
          );
        }
        await sleep(POLL_MS);
        continue;
      }
    }
    if (!(await createOwn(store, keyOf(number + 1), newClaim()))) continue;
    // A slow contender can create a number that has been held and removed since it looked.
    const numbers = await numbersIn(store);
    if (numbers.at(-1) !== number + 1) continue;
    await store.remove(numbers.slice(0, -1).map(keyOf));
    return number + 1;
  }
}

const isVoid = (claim: Lease): boolean =>
  claim.isReleased === true || isKnownDead(claim) || Date.parse(claim.expiresAt) + CLOCK_SKEW_MS < Date.now();

async function highestClaim(store: Store): Promise<{ number: number; claim?: Lease }> {
  const number = (await numbersIn(store)).at(-1) ?? 0;
  return { number, claim: number === 0 ? undefined : await tryReadOwn<Lease>(store, keyOf(number)) };
}

async function numbersIn(store: Store): Promise<number[]> {
  const claims = await listAll(store, FOLDER);
  return claims.map(({ key }) => parseInt(key.slice(FOLDER.length + 1), 10)).filter(Number.isInteger);
}

export interface Holder {
  runId: string;
  host: string;
  pid: number;
  /** Equal for processes that can see each other's ids; absent where that cannot be told. */
  pidSpace?: string;
  since: string;
}

export const thisHolder = (runId: string): Holder => ({
  runId,
  host: hostname(),
  pid: process.pid,
  pidSpace: pidSpace(),
  since: new Date().toISOString(),
});

export const describeHolder = ({ runId, host, pid, since }: Holder): string =>
  `run ${runId} (process ${pid} on ${host}, since ${since})`;

/** True only when it is certain, which spares waiting for the lock to expire. */
export function isKnownDead(holder: Holder): boolean {
  if (holder.pidSpace === undefined || holder.pidSpace !== pidSpace()) return false;
  try {
    process.kill(holder.pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

function pidSpace(): string | undefined {
  try {
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${readlinkSync('/proc/self/ns/pid')}`;
  } catch {
    return undefined;
  }
}
