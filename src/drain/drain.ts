// The drain is the second job: it copies Kafka topics to raw and clean CSV. `consumer.ts` is its loop, and
// `committer.ts` makes each flush one step. This file also makes clean again from raw, and checks a drain's access.
//
// What always holds:
// 1. The raw files, the clean files and the offsets of one commit cover the same messages.
// 2. Offsets are stored in that commit, so a drain that is killed neither loses a message nor repeats one.
import { streamGroups } from '../collections.js';
import { DataError, messageOf, UsageError } from '../errors.js';
import { readRawCsv } from '../input/files/raw-csv.js';
import { UnreadableError } from '../input/reject.js';
import { readErased } from '../ledger/erased-lists.js';
import { listAll, locate, type Store, type StoredObject } from '../store/store.js';
import { timed, warn } from '../telemetry/report.js';
import { type ReportedDrain, withCommitter } from './committer.js';
import { Consumer, type LockedDrain } from './consumer.js';
import { Cleaner, topicNames } from './csv/clean.js';
import { causeWithoutCells, finishErasure } from './erase.js';
import { FileSource } from './file-source.js';
import { Health } from './health.js';
import { type DrainContext, isDrainFile, openOutputs, OUTPUTS, readMarkers, REJECTS } from './outputs.js';
import { LossError, type MessageSource } from './source.js';

const SWEEP_EVERY_MS = 3_600_000;
const MESSAGES_REBUILT_AT_ONCE = 32;

/** @param onProgress Is called now and then while following goes well, with the report brought up to date. */
export async function drainTopics(options: ReportedDrain, onProgress?: () => Promise<void>): Promise<void> {
  const source = await openSource(options);
  try {
    await whileLocked(options, async (drain) => {
      refuseOtherZone(drain);
      refuseOtherIdType(drain);
      if (drain.settings.drain.follow) {
        await finishErasure(drain);
        await new Consumer(drain, source, makeUpkeep(drain, onProgress)).run(options.signal);
      } else {
        // Messages come first where they can, as retention does not wait for a long erasure.
        await new Consumer(drain, source).run(options.signal);
        await finishErasure(drain);
      }
    });
  } finally {
    await source.close?.();
  }
}

/** Makes clean and the rejects again from raw, and replaces the old ones in one commit. */
export function rebuildClean(options: ReportedDrain): Promise<void> {
  return whileLocked({ ...options, isRebuild: true }, async (drain) => {
    const { committer, settings, signal } = drain;
    const { raw, clean } = committer.outputs;
    const cleaner = new Cleaner(settings, drain.erased, drain.idType);
    const removes = { raw: [] as string[], clean: [] as string[] };
    let hasRawFiles = false;
    for (const topic of topicNames(settings)) {
      for (const { key } of await listDrainFiles(clean, topic)) removes.clean.push(key);
      for (const { key } of await listDrainFiles(raw, `${REJECTS}/${topic}`)) removes.raw.push(key);
      for (const file of await listDrainFiles(raw, topic)) {
        hasRawFiles = true;
        await cleanRawFile(drain, cleaner, topic, file);
      }
    }
    if (!hasRawFiles) throw new DataError(`Found no raw CSV below ${raw.location} to rebuild from. Check --raw.`);
    const flushed = cleaner.flush();
    await committer.stage(flushed);
    signal.throwIfAborted();
    const timeZone = settings.read.inputTimeZone;
    await committer.commit({ removes, cleanTag: committer.cleanTag, timeZone, idType: flushed.idType });
    await finishErasure(drain);
  });
}

const listDrainFiles = async (store: Store, folder: string): Promise<StoredObject[]> =>
  (await listAll(store, folder)).filter(({ key }) => isDrainFile(key));

async function cleanRawFile(drain: LockedDrain, cleaner: Cleaner, topic: string, file: StoredObject): Promise<void> {
  const { committer, erased, settings, signal } = drain;
  const { raw } = committer.outputs;
  try {
    for await (const messages of streamGroups(readRawCsv(raw.read(file)), MESSAGES_REBUILT_AT_ONCE)) {
      const kept = erased.withoutTheirMessages(messages, settings);
      cleaner.add(topic, kept, messages.length - kept.length);
      if (cleaner.bytes >= settings.drain.flushBytes) await committer.stage(cleaner.flush());
      signal.throwIfAborted();
    }
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error;
    const cause = causeWithoutCells(error);
    throw new DataError(`Cannot read ${locate(raw, file.key)}: ${cause}. Restore it; clean is unchanged.`);
  }
}

/** Tries all that a drain needs, and drains nothing. Resolves to a line for each thing that works. */
export async function checkDrain(context: DrainContext): Promise<string[]> {
  const outputs = await openOutputs(context);
  const lines: string[] = [];
  const source = await openSource(context);
  try {
    for (const topic of await source.listTopics({}, context.signal)) {
      // Listing offsets takes only the right to Describe. A fetch also tries Read, and the batches' compression.
      const partition = topic.partitions.findIndex(({ start, end }) => end > start);
      if (partition >= 0) await topic.read(partition, topic.partitions[partition]!.end - 1n).next();
      lines.push(`Can read ${topic.name}`);
    }
  } finally {
    await source.close?.();
  }
  for (const output of OUTPUTS) {
    await outputs[output].checkWritable();
    await outputs[output].checkAccess?.();
    lines.push(`Can write ${outputs[output].location}`);
  }
  await readMarkers(outputs);
  return lines;
}

/** The brokers, or the files that stand in for them. Kafka's client is loaded only for brokers. */
async function openSource({ settings, stores, log }: DrainContext): Promise<MessageSource> {
  const { from } = settings.drain;
  if (Boolean(from) === Boolean(settings.kafka.brokers)) throw new UsageError('Give either --brokers or --from.');
  if (from) return new FileSource(await stores.open(from), topicNames(settings), settings, log);
  const { KafkaSource } = await import('./kafka/source.js');
  return new KafkaSource(topicNames(settings), settings.kafka, log);
}

/** However the work ends, the report has the drain's health, and what is no longer needed is swept. */
async function whileLocked(options: ReportedDrain, work: (drain: LockedDrain) => Promise<void>): Promise<void> {
  const { report, settings: given } = options;
  for (const topic of topicNames(given)) report.topics[topic] = { messages: 0, clean: 0, rejected: 0 };
  try {
    await withCommitter(options, async (committer, signal) => {
      const erased = await readErased(committer.outputs.raw);
      if (!erased.isEmpty) for (const counts of Object.values(report.topics)) counts.erased = 0;
      // A drain that is given no zone or no type of ids goes on with that of the last one.
      const inputTimeZone = given.given.includes('read.inputTimeZone') ? given.read.inputTimeZone : committer.timeZone;
      const settings = { ...given, read: { ...given.read, inputTimeZone } };
      const idType = given.given.includes('idType') ? given.idType : committer.idType;
      const health = new Health(options);
      const drain: LockedDrain = { ...options, settings, signal, committer, erased, health, idType };
      try {
        await timed(report, options.isRebuild ? 'rebuild' : 'drain', () => work(drain));
      } finally {
        drain.health.updateReport(committer.last.positions);
        await sweep(drain);
      }
    });
  } catch (error) {
    if (error instanceof LossError) report.unacceptedLosses = error.losses;
    throw error;
  }
}

function refuseOtherZone({ committer, settings: { read } }: LockedDrain): void {
  if (read.inputTimeZone === committer.timeZone || Object.keys(committer.last.positions).length === 0) return;
  throw new UsageError(
    `Clean has read times without a zone as ${committer.timeZone}, and would mix them with ${read.inputTimeZone}. To change them all, run drain --rebuild --input-time-zone ${read.inputTimeZone}.`,
  );
}

function refuseOtherIdType({ committer, idType }: LockedDrain): void {
  if (committer.idType === null || idType === committer.idType) return;
  throw new UsageError(
    `Clean has ids of the type ${committer.idType}, and would mix them with ${idType}. To change them all, run drain --rebuild --id-type ${idType}.`,
  );
}

/** A drain that follows has no end at which to report and to sweep, so it does both after flushes. */
function makeUpkeep(drain: LockedDrain, onProgress?: () => Promise<void>): () => Promise<void> {
  // A backlog makes many flushes a second. Half the period lets each flush by time through.
  const reportEveryMs = (drain.settings.drain.flushSeconds * 1000) / 2;
  let reportedAtMs = 0;
  let sweptAtMs = 0;
  return async () => {
    if (Date.now() - reportedAtMs < reportEveryMs) return;
    reportedAtMs = Date.now();
    drain.health.updateReport(drain.committer.last.positions);
    await onProgress?.();
    if (Date.now() - sweptAtMs < SWEEP_EVERY_MS) return;
    sweptAtMs = Date.now();
    await sweep(drain);
  };
}

async function sweep(drain: LockedDrain): Promise<void> {
  try {
    await drain.committer.sweep();
  } catch (error) {
    warn(drain, `Some of the drain's own files were not cleaned up. ${messageOf(error)}`);
  }
}
