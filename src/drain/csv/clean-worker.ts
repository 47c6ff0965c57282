import { workerData } from 'node:worker_threads';
import type { Settings } from '../../config/schema.js';
import { ErasedUsers } from '../../ledger/erased-users.js';
import { serve } from '../../runner/thread.js';
import { CleanFiles, type Taken } from './clean-files.js';
import { unpackMessages } from './packed-messages.js';

export interface CleanSetup {
  settings: Settings;
  erasedMarks: readonly string[];
}

/** Messages are answered with how many bytes they added. */
export type CleanRequest = { topic: string; packed: ArrayBuffer } | 'take';
export type CleanAnswer = number | Taken;

const { settings, erasedMarks } = workerData as CleanSetup;
const files = new CleanFiles(settings, new ErasedUsers(erasedMarks));

await serve<CleanRequest, CleanAnswer>(
  (request) => {
    if (request === 'take') return files.take();
    const bytesBefore = files.bytes;
    files.add(request.topic, unpackMessages(request.packed));
    return files.bytes - bytesBefore;
  },
  (answer) => (typeof answer === 'number' ? [] : answer.drafts.map(({ content }) => content)),
);
