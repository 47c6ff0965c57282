import type { Settings } from '../config/schema.js';
import { DataError } from '../errors.js';
import { type Message, readRawCsv } from '../input/raw-csv.js';
import { UnreadableError } from '../input/reject.js';
import { listAll, locate, type Store } from '../store/store.js';
import { CleanFiles, REJECTS } from './clean-files.js';
import { isDrainFile, type Keys, type Ledger } from './ledger.js';

const MESSAGES_AT_ONCE = 32;

/** Makes clean and the rejects again from raw, and replaces the old ones in one commit. */
export async function rebuild(
  ledger: Ledger,
  topics: string[],
  settings: Settings,
  signal: AbortSignal,
): Promise<void> {
  const { raw, clean } = ledger.stores;
  const cleaned = new CleanFiles(settings);
  const removes: Keys = { raw: [], clean: [] };
  let files = 0;
  for (const topic of topics) {
    removes.clean = removes.clean.concat(await ownKeys(clean, topic));
    removes.raw = removes.raw.concat(await ownKeys(raw, `${REJECTS}/${topic}`));
    for (const file of (await listAll(raw, topic)).filter(({ key }) => isDrainFile(key))) {
      const messages: Message[] = [];
      try {
        for await (const message of readRawCsv(raw.read(file))) {
          if (messages.push(message) < MESSAGES_AT_ONCE) continue;
          cleaned.add(topic, messages.splice(0));
          if (cleaned.bytes >= settings.drain.flushBytes) await ledger.stage(cleaned.take());
          signal.throwIfAborted();
        }
      } catch (error) {
        if (!(error instanceof UnreadableError)) throw error;
        throw new DataError(`Cannot read ${locate(raw, file.key)}: ${error.message}. Restore it; clean is unchanged.`);
      }
      cleaned.add(topic, messages);
      files++;
    }
  }
  if (files === 0) throw new DataError(`Found no raw CSV below ${raw.location} to rebuild from. Check --raw.`);
  await ledger.stage(cleaned.take());
  signal.throwIfAborted();
  await ledger.commit({ removes });
}

const ownKeys = async (store: Store, folder: string): Promise<string[]> =>
  (await listAll(store, folder)).map(({ key }) => key).filter(isDrainFile);
