import { OUTPUTS } from './ledger/files.js';
import { type DrainContext, openOutputs } from './ledger/open.js';
import { inspectPair } from './ledger/pairing.js';
import { openSource } from './open-source.js';
import type { Feed } from './source/source.js';

/** Tries all that a drain needs, and drains nothing. Resolves to a line for each thing that works. */
export async function checkDrain(context: DrainContext): Promise<string[]> {
  const outputs = await openOutputs(context);
  const lines: string[] = [];
  const source = await openSource(context);
  try {
    for (const feed of await source.feeds({}, context.signal)) {
      await readLastMessage(feed);
      lines.push(`Can read ${feed.name}`);
    }
  } finally {
    await source.close();
  }
  for (const output of OUTPUTS) {
    await outputs[output].checkWritable();
    await outputs[output].checkAccess?.();
    lines.push(`Can write ${outputs[output].location}`);
  }
  await inspectPair(outputs);
  return lines;
}

/** Listing offsets takes only the right to Describe. A fetch also tries Read, and the batches' compression. */
async function readLastMessage(feed: Feed): Promise<void> {
  const partition = feed.partitions.findIndex(({ start, end }) => end > start);
  if (partition < 0) return;
  const stretches = feed.read(partition, feed.partitions[partition]!.end - 1n);
  await stretches[Symbol.asyncIterator]().next();
}
