import type { Settings } from '../config/schema.js';
import { DataError } from '../errors.js';
import { type Message, readRawCsv } from '../input/files/raw-csv.js';
import { UnreadableError } from '../input/reject.js';
import type { ErasedUsers } from '../ledger/erased-users.js';
import { listAll, locate, type Store, type StoredObject } from '../store/store.js';
import { CleanFiles } from './csv/clean-files.js';
import { causeWithoutCells } from './csv/raw-files.js';
import { topicsOf } from './csv/topics.js';
import { ErasedFilter, withErased } from './erase/filter.js';
import { isDrainFile, noKeys, REJECTS } from './ledger/files.js';
import type { DrainLedger } from './ledger/ledger.js';

interface RebuildOptions {
  ledger: DrainLedger;
  erased: ErasedUsers;
  settings: Settings;
  signal: AbortSignal;
}

const MESSAGES_AT_ONCE = 32;

/** Makes clean and the rejects again from raw, and replaces the old ones in one commit. */
export async function rebuild({ ledger, erased, settings, signal }: RebuildOptions): Promise<void> {
  const { raw, clean } = ledger.stores;
  const cleaned = new CleanFiles(settings, erased);
  const filter = new ErasedFilter(erased, settings);
  const stageCleaned = (): Promise<void> => ledger.stage(withErased(cleaned.take(), filter.takeCounts()));
  const removes = noKeys();
  let rawFiles = 0;
  for (const topic of topicsOf(settings)) {
    for (const { key } of await drainFilesIn(clean, topic)) removes.clean.push(key);
    for (const { key } of await drainFilesIn(raw, `${REJECTS}/${topic}`)) removes.raw.push(key);
    for (const file of await drainFilesIn(raw, topic)) {
      rawFiles++;
      for await (const messages of messagesIn(raw, file)) {
        cleaned.add(topic, filter.keep(topic, messages));
        if (cleaned.bytes >= settings.drain.flushBytes) await stageCleaned();
        signal.throwIfAborted();
      }
    }
  }
  if (rawFiles === 0) throw new DataError(`Found no raw CSV below ${raw.location} to rebuild from. Check --raw.`);
  await stageCleaned();
  signal.throwIfAborted();
  await ledger.commit({ removes, cleanTag: ledger.cleanTag, timeZone: settings.read.inputTimeZone });
}

const drainFilesIn = async (store: Store, folder: string): Promise<StoredObject[]> =>
  (await listAll(store, folder)).filter(({ key }) => isDrainFile(key));

async function* messagesIn(raw: Store, file: StoredObject): AsyncIterable<Message[]> {
  const messages: Message[] = [];
  try {
    for await (const message of readRawCsv(raw.read(file))) {
      messages.push(message);
      if (messages.length === MESSAGES_AT_ONCE) yield messages.splice(0);
    }
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error;
    const cause = causeWithoutCells(error);
    throw new DataError(`Cannot read ${locate(raw, file.key)}: ${cause}. Restore it; clean is unchanged.`);
  }
  yield messages;
}
