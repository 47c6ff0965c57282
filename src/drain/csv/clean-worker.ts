// The thread in which a MessageWriter has its messages cleaned.
import { workerData } from 'node:worker_threads';
import type { Settings } from '../../config/schema.js';
import { ErasedUsers } from '../../ledger/erased-users.js';
import { serve } from '../../runner/thread.js';
import type { IdType } from '../../tables/table.js';
import { Cleaner, type Flushed } from './clean.js';
import { type CleanRequest, unpackMessages } from './writer.js';

const [settings, erasedHashes, idType] = workerData as [Settings, string[], IdType | null];
const cleaner = new Cleaner(settings, new ErasedUsers(erasedHashes), idType);

await serve<CleanRequest, number | Flushed>(
  (request) => {
    if (request === 'flush') return cleaner.flush();
    const bytesBefore = cleaner.bytes;
    cleaner.add(request.topic, unpackMessages(request.packed), request.erased);
    return cleaner.bytes - bytesBefore;
  },
  (answer) => (typeof answer === 'number' ? [] : answer.files.map(({ content }) => content)),
);
