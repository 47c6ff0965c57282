import { UsageError } from '../errors.js';
import { topicsOf } from './csv/topics.js';
import type { DrainContext } from './ledger/open.js';
import { FileSource } from './source/file-source.js';
import type { MessageSource } from './source/source.js';

/** The brokers, or the files that stand in for them. Kafka's client is loaded only for brokers. */
export async function openSource({ settings, stores, log }: DrainContext): Promise<MessageSource> {
  const { from } = settings.drain;
  if (Boolean(from) === Boolean(settings.kafka.brokers)) throw new UsageError('Give either --brokers or --from.');
  if (from) return new FileSource(await stores.open(from), topicsOf(settings), settings, log);
  const { KafkaSource } = await import('./kafka/source.js');
  return new KafkaSource(topicsOf(settings), settings.kafka, log);
}
