import type { Settings } from '../config/schema.js';
import { messageOf, UsageError } from '../errors.js';
import { withLock } from '../lake/lock.js';
import { canonical, isWithin } from '../store/location.js';
import type { Stores } from '../store/stores.js';
import type { Log } from '../telemetry/log.js';
import { type DrainReport, timed, warn } from '../telemetry/report.js';
import { FileSource } from './file-source.js';
import { Ledger } from './ledger.js';
import { Pump } from './pump.js';
import { rebuild } from './rebuild.js';
import type { Source } from './source.js';
import { kindsByTopic } from './topics.js';

export interface DrainOptions {
  settings: Settings;
  stores: Stores;
  log: Log;
  signal: AbortSignal;
  report: DrainReport;
}

/** Topics to raw and clean CSV, each message once. */
export async function drainTopics(options: DrainOptions): Promise<void> {
  const { settings, log } = options;
  const source = await openSource(options);
  try {
    // Being told to stop is how following ends.
    const isStop = (error: unknown): boolean =>
      settings.drain.follow && options.signal.aborted && error === options.signal.reason;
    await withLedger(options, 'drain', (ledger, signal) => new Pump(source, ledger, settings, log).run(signal, isStop));
  } finally {
    await source.close();
  }
}

export function rebuildClean(options: DrainOptions): Promise<void> {
  const { settings } = options;
  return withLedger(options, 'rebuild', (ledger, signal) => rebuild(ledger, topicsOf(settings), settings, signal));
}

const topicsOf = ({ kafka }: Settings): string[] => [...kindsByTopic(kafka.topics).keys()];

async function openSource({ settings, stores, log }: DrainOptions): Promise<Source> {
  const { from } = settings.drain;
  if (!from === !settings.kafka.brokers) throw new UsageError('Give either --brokers or --from.');
  if (from) return new FileSource(await stores.open(from), topicsOf(settings), settings);
  const { KafkaSource } = await import('./kafka-source.js');
  return new KafkaSource(topicsOf(settings), settings.kafka, log);
}

async function withLedger(
  { settings, stores, log, signal, report }: DrainOptions,
  stage: 'drain' | 'rebuild',
  work: (ledger: Ledger, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  if (!settings.drain.raw || !settings.drain.clean) throw new UsageError('Give both --raw and --clean.');
  const places = [settings.drain.raw, settings.drain.clean].map(canonical) as [string, string];
  if (isWithin(...places) || isWithin(places[1], places[0]))
    throw new UsageError('--raw and --clean overlap. Give two separate locations.');
  const [raw, clean] = [await stores.open(places[0]), await stores.open(places[1])];
  await raw.checkWritable();
  await clean.checkWritable();
  [report.raw, report.clean] = places;
  for (const topic of topicsOf(settings)) report.topics[topic] = { messages: 0, clean: 0, rejected: 0 };
  await withLock(raw, { settings: settings.lock, runId: report.runId, log, signal }, async (signal) => {
    const ledger = new Ledger({ raw, clean }, report);
    await timed(report, 'recover', () => ledger.recover(stage === 'rebuild'));
    try {
      await timed(report, stage, () => work(ledger, signal));
    } finally {
      await ledger
        .sweep()
        .catch((error) =>
          warn({ log, report }, `Some of the drain's own files were not cleaned up. ${messageOf(error)}`),
        );
    }
  });
}
