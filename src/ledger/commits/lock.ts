// The lock is a series of numbered, create-only files, each with a lease, and the highest number holds it. That needs
// no compare-and-swap. It keeps runs from wasting each other's work; what keeps them from mixing is the commit.
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/schema.js';
import { codeOf, JobError } from '../../errors.js';
import { uniqueName } from '../../identity.js';
import { listAll, type Store } from '../../store/store.js';
import type { Log } from '../../telemetry/log.js';
import { createOwn, numbered, ownKey, putOwn, tryReadOwn } from './own-files.js';

export interface Holder {
  runId: string;
  host: string;
  pid: number;
  since: string;
}

interface Lease extends Holder {
  token: string;
  /** Equal for processes that can see each other's ids; absent where that cannot be told. */
  pidSpace?: string;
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

export const describeHolder = ({ runId, host, pid, since }: Holder): string =>
  `run ${runId} (process ${pid} on ${host}, since ${since})`;

/** Runs `work` under the location's lock. Its signal also fires if the lock is lost. */
export async function withLock<T>(
  store: Store,
  options: LockOptions,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { number, lease } = await acquire(store, options);
  const { expirySeconds } = lease;
  const lost = new AbortController();
  const renew = async (): Promise<void> => {
    const isHeld = (await listNumbers(store)).at(-1) === number;
    if (isHeld) return putOwn(store, keyOf(number), { ...lease, expiresAt: timeIn(expirySeconds) });
    lost.abort(
      new JobError(`This run was silent for too long and lost the lock of ${store.location} to another. Run again.`),
    );
  };
  // A beat that stalls or fails must not hold up the next.
  let beats = Promise.resolve();
  const beat = (): void => {
    beats = Promise.allSettled([beats, renew()]).then(() => undefined);
  };
  const heartbeat = setInterval(beat, (expirySeconds * 1000) / BEATS_PER_EXPIRY);
  try {
    return await work(AbortSignal.any([options.signal, lost.signal]));
  } finally {
    clearInterval(heartbeat);
    await beats;
    await putOwn(store, keyOf(number), { ...lease, isReleased: true }).catch(() =>
      options.log.warn(`Could not free the lock; it expires in ${expirySeconds} s.`),
    );
  }
}

export async function lockHolder(store: Store): Promise<Holder | undefined> {
  const { lease } = await readHighest(store);
  if (!lease || Date.parse(lease.expiresAt) <= Date.now()) return undefined;
  return { runId: lease.runId, host: lease.host, pid: lease.pid, since: lease.since };
}

async function acquire(
  store: Store,
  { settings, runId, log, signal }: LockOptions,
): Promise<{ number: number; lease: Lease }> {
  const { waitSeconds, expirySeconds } = settings;
  const deadlineMs = performance.now() + waitSeconds * 1000;
  let seen = { token: '', expiresAt: '', atMs: 0 };
  for (;;) {
    signal.throwIfAborted();
    const { number, lease: other } = await readHighest(store);
    if (other && other.token !== seen.token) log.info(`Waiting for ${describeHolder(other)}, which holds the lock.`);
    if (other && (other.token !== seen.token || other.expiresAt !== seen.expiresAt))
      seen = { ...other, atMs: performance.now() };
    // Silence is timed on this machine's clock, which need not agree with the holder's.
    if (other && performance.now() - seen.atMs < other.expirySeconds * 1000) {
      if (performance.now() >= deadlineMs) {
        throw new JobError(
          `${store.location} is still locked by ${describeHolder(other)} after ${waitSeconds} s. Try later, or raise lock.waitSeconds.`,
        );
      }
      await sleep(POLL_MS);
      continue;
    }
    const holder: Holder = { runId, host: hostname(), pid: process.pid, since: timeIn(0) };
    const lease = {
      ...holder,
      token: uniqueName(),
      pidSpace: readPidSpace(),
      expirySeconds,
      expiresAt: timeIn(expirySeconds),
    };
    if (!(await createOwn(store, keyOf(number + 1), lease))) continue;
    // A slow contender can create a number that has been held and removed since it looked.
    const numbers = await listNumbers(store);
    if (numbers.at(-1) !== number + 1) continue;
    await store.remove(numbers.slice(0, -1).map(keyOf));
    return { number: number + 1, lease };
  }
}

const timeIn = (seconds: number): string => new Date(Date.now() + seconds * 1000).toISOString();

/** The highest number, with its lease unless that has certainly ended. */
async function readHighest(store: Store): Promise<{ number: number; lease?: Lease }> {
  const number = (await listNumbers(store)).at(-1) ?? 0;
  const lease = number === 0 ? undefined : await tryReadOwn<Lease>(store, keyOf(number));
  const hasEnded =
    !lease || lease.isReleased || isKnownDead(lease) || Date.parse(lease.expiresAt) + CLOCK_SKEW_MS < Date.now();
  return hasEnded ? { number } : { number, lease };
}

async function listNumbers(store: Store): Promise<number[]> {
  const leases = await listAll(store, FOLDER);
  return leases.map(({ key }) => parseInt(key.slice(FOLDER.length + 1), 10)).filter(Number.isInteger);
}

/** True only when it is certain, which spares waiting for the lock to expire. */
function isKnownDead({ pid, pidSpace }: Lease): boolean {
  if (pidSpace === undefined || pidSpace !== readPidSpace()) return false;
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

function readPidSpace(): string | undefined {
  try {
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${readlinkSync('/proc/self/ns/pid')}`;
  } catch {
    return undefined;
  }
}
