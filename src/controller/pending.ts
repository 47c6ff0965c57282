// Stores what has been read and is in no table yet, so that the input may expire while someone decides.
import type { Move } from '../store/store.js';
import type { Ledger } from '../ledger/ledger.js';
import { spareRowFiles, writeRefusal } from '../ledger/refusal.js';
import type { Run } from './context.js';
import type { Dispatcher } from './dispatch.js';
import type { InputKeys } from './input/keys.js';
import { flushLedger } from './tables/commit-stage.js';

/** Leaves a refusal, which takes the place of the one before it. @param pending All entries that no commit has. */
export async function storePending(run: Run, dispatcher: Dispatcher, pending: Ledger, keys: InputKeys): Promise<void> {
  const { lake, inspection, staging, refusal } = run;
  const ledger = await pending.saved(staging.number);
  await copyPendingRows(run, dispatcher, ledger);
  await flushLedger(run, ledger);
  const number = (refusal?.number ?? 0) + 1;
  await writeRefusal(lake, inspection.commit, {
    number,
    manifests: [...ledger.manifests],
    ...keys.stored,
  });
}

/** Has workers write the spare copies that are missing. */
export async function copyPendingRows({ inventory }: Run, dispatcher: Dispatcher, ledger: Ledger): Promise<void> {
  async function* missingCopies(): AsyncIterable<Move> {
    for await (const segment of ledger.segments()) {
      for (const [index, spare] of spareRowFiles(segment).entries())
        if (!inventory.has(spare)) yield { from: segment.rowFiles[index]!.key, to: spare.key };
    }
  }
  for await (const copies of dispatcher.inBatches(missingCopies()))
    await dispatcher.dispatch('copy', copies, { describe: ({ from }) => from });
}
