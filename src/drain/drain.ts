// The drain is the second job: it copies Kafka topics to raw and clean CSV. `pump/pump.ts` is its loop.
//
// What always holds:
// 1. The raw files, the clean files and the offsets of one commit cover the same messages.
// 2. Offsets are stored in that commit, so a drain that is killed neither loses a message nor repeats one.
import type { Settings } from '../config/schema.js';
import { messageOf, UsageError } from '../errors.js';
import { type ErasedUsers, readErased } from '../ledger/erased-users.js';
import type { DrainReport } from '../telemetry/drain-report.js';
import { timed, warn } from '../telemetry/report.js';
import { topicsOf } from './csv/topics.js';
import { finishErasure } from './erase/erase.js';
import type { DrainLedger } from './ledger/ledger.js';
import { type DrainContext, withLedger } from './ledger/open.js';
import { openSource } from './open-source.js';
import { DrainMonitor } from './pump/monitor.js';
import { Pump } from './pump/pump.js';
import { rebuild } from './rebuild.js';
import { LossError } from './source/losses.js';

export interface DrainOptions extends DrainContext {
  report: DrainReport;
  /** Called now and then while following goes well, with the report brought up to date. */
  onProgress?: () => Promise<void>;
}

/** A drain that holds the lock. */
interface LockedDrain extends DrainOptions {
  ledger: DrainLedger;
  erased: ErasedUsers;
  watch: DrainMonitor;
}

const SWEEP_EVERY_MS = 3_600_000;

/** Topics to raw and clean CSV, each message once. */
export async function drainTopics(options: DrainOptions): Promise<void> {
  const { follow } = options.settings.drain;
  const source = await openSource(options);
  // Being told to stop is how following ends.
  const isStop = (error: unknown): boolean => follow && options.signal.aborted && error === options.signal.reason;
  try {
    await whileLocked(options, 'drain', async (drain) => {
      refuseOtherZone(drain);
      if (follow) await finishErasure(drain);
      const afterFlush = follow ? upkeepOf(drain) : undefined;
      await new Pump({ ...drain, source, afterFlush }).run(drain.signal, isStop);
      // Messages come first where they can, as retention does not wait for a long erasure.
      if (!follow) await finishErasure(drain);
    });
  } finally {
    await source.close();
  }
}

export function rebuildClean(options: DrainOptions): Promise<void> {
  return whileLocked(options, 'rebuild', async (drain) => {
    await rebuild(drain);
    await finishErasure(drain);
  });
}

/** However the work ends, the report has the drain's health, and what is no longer needed is swept. */
async function whileLocked(
  options: DrainOptions,
  stage: 'drain' | 'rebuild',
  work: (drain: LockedDrain) => Promise<void>,
): Promise<void> {
  const { settings, report } = options;
  for (const topic of topicsOf(settings)) report.topics[topic] = { messages: 0, clean: 0, rejected: 0 };
  try {
    await withLedger(options, { isRebuild: stage === 'rebuild' }, async (ledger, signal) => {
      const erased = await readErased(ledger.stores.raw);
      if (!erased.isEmpty) for (const counts of Object.values(report.topics)) counts.erased = 0;
      const watch = new DrainMonitor(options);
      const drain: LockedDrain = { ...options, settings: withZoneOf(ledger, settings), signal, ledger, erased, watch };
      try {
        await timed(report, stage, () => work(drain));
      } finally {
        drain.watch.update(ledger.positions);
        await sweep(drain);
      }
    });
  } catch (error) {
    if (error instanceof LossError) report.unacceptedLosses = error.losses;
    throw error;
  }
}

/** A drain that is given no zone goes on in that of the last one. */
function withZoneOf({ timeZone }: DrainLedger, settings: Settings): Settings {
  if (settings.given.includes('read.inputTimeZone')) return settings;
  return { ...settings, read: { ...settings.read, inputTimeZone: timeZone } };
}

function refuseOtherZone({ ledger, settings: { read } }: LockedDrain): void {
  if (read.inputTimeZone === ledger.timeZone || Object.keys(ledger.positions).length === 0) return;
  throw new UsageError(
    `Clean has read times without a zone as ${ledger.timeZone}, and would mix them with ${read.inputTimeZone}. To change them all, run drain --rebuild --input-time-zone ${read.inputTimeZone}.`,
  );
}

/** A drain that follows has no end at which to report and to sweep, so it does both after flushes. */
function upkeepOf(drain: LockedDrain): () => Promise<void> {
  // A backlog makes many flushes a second. Half the period lets each flush by time through.
  const reportEveryMs = (drain.settings.drain.flushSeconds * 1000) / 2;
  let reportedAtMs = 0;
  let sweptAtMs = 0;
  return async () => {
    if (Date.now() - reportedAtMs < reportEveryMs) return;
    reportedAtMs = Date.now();
    drain.watch.update(drain.ledger.positions);
    await drain.onProgress?.();
    if (Date.now() - sweptAtMs < SWEEP_EVERY_MS) return;
    sweptAtMs = Date.now();
    await sweep(drain);
  };
}

async function sweep(drain: LockedDrain): Promise<void> {
  try {
    await drain.ledger.sweep();
  } catch (error) {
    warn(drain, `Some of the drain's own files were not cleaned up. ${messageOf(error)}`);
  }
}
