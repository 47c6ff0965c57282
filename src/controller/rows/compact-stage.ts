import { sumOf } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import type { Compaction } from '../../stored-rows/compact.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { planCompaction } from '../../stored-rows/plan-compaction.js';
import { storedBytes } from '../../stored-rows/segment.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

const FULL_UNIT = { bytes: 64 * 2 ** 20, segments: 64 };

const weightOf = ({ segments }: Compaction): number =>
  Math.max(sumOf(segments, storedBytes), FULL_UNIT.bytes / FULL_UNIT.segments);

/** Has workers merge small segments, and clear the others of what is void, expired or erased. */
export async function compactStage(
  { staging, settings, isErasing }: Pick<Run, 'staging' | 'settings' | 'isErasing'>,
  dispatcher: Dispatcher,
  ledger: Ledger,
): Promise<{ ledger: Ledger; erasedDays: number[] }> {
  const rejectsExpiredMs = Date.now() - settings.rejects.days * DAY_MS;
  const compactions = await planCompaction(ledger, { commitNumber: staging.number, isErasing, rejectsExpiredMs });
  if (compactions.length === 0) return { ledger, erasedDays: [] };
  const results = await dispatcher.dispatch('compact', fillGroups(compactions, FULL_UNIT.bytes, weightOf), {
    weightOf: (unit) => sumOf(unit, weightOf),
    describe: (unit) => `the rows of ${unit[0]!.segments[0]!.files[0]!.name}`,
  });
  const made = results.flatMap(({ segments }) => segments);
  const done = compactions.filter((_, index) => made[index] !== null);
  const replaced = new Set(done.flatMap(({ segments }) => segments.map(({ id }) => id)));
  const rest = await ledger.revised((segment) => (replaced.has(segment.id) ? undefined : segment));
  return {
    ledger: rest.with(made.filter((segment) => segment !== null)),
    erasedDays: results.flatMap(({ erasedDays }) => erasedDays),
  };
}
