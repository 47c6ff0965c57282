import { fillGroups, sumOf } from '../../collections.js';
import type { Ledger } from '../../ledger/ledger.js';
import { type Compaction, type CompactionRules, planCompaction } from '../../ledger/row-files/compact.js';
import { storedBytes } from '../../ledger/segment.js';
import type { RowChanges } from '../../ledger/spans.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

const FULL_UNIT = { bytes: 64 * 2 ** 20, segments: 64 };

const weightOf = ({ segments }: Compaction): number =>
  Math.max(sumOf(segments, storedBytes), FULL_UNIT.bytes / FULL_UNIT.segments);

/** Has workers merge small segments, and clear the others of what is discarded, expired or erased. */
export async function compactStage(
  { staging, retention }: Run,
  dispatcher: Dispatcher,
  ledger: Ledger,
  { changes, mayHoldErased }: { changes: RowChanges } & Pick<CompactionRules, 'mayHoldErased'>,
): Promise<Ledger> {
  const rules = { storesFromMs: retention.storesFromMs, commitNumber: staging.number, mayHoldErased };
  const replaced = new Set<string>();
  let made = ledger.empty();
  for await (const compactions of dispatcher.inBatches(planCompaction(ledger, rules))) {
    const results = await dispatcher.dispatch('compact', fillGroups(compactions, FULL_UNIT.bytes, weightOf), {
      weightOf: (unit) => sumOf(unit, weightOf),
      describe: (unit) => `the rows of ${unit[0]!.segments[0]!.files[0]!.name}`,
    });
    const segments = results.flatMap((result) => result.segments);
    const done = compactions.filter((_, index) => segments[index] !== null);
    for (const { id } of done.flatMap((compaction) => compaction.segments)) replaced.add(id);
    for (const day of results.flatMap((result) => result.changedDays)) {
      changes.days.add(day);
      changes.shrunk.add('logs');
    }
    made = await made.withBatch(segments.filter((segment) => segment !== null));
  }
  if (replaced.size === 0) return ledger;
  const rest = await ledger.revised((segment) => (replaced.has(segment.id) ? undefined : segment));
  return rest.concat(made);
}
