import { sumOf } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import { isLive } from '../../stored-rows/file-states.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { needsRemapping } from '../../stored-rows/mapping.js';
import type { RowChanges } from '../../stored-rows/row-changes.js';
import { type Segment, storedBytes } from '../../stored-rows/segment.js';
import type { Remapped, Remapping } from '../../tasks/tasks.js';
import type { Finding } from '../../telemetry/findings.js';
import { countOf } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

const FULL_UNIT = { bytes: 16 * 2 ** 20, segments: 64 };

const weightOf = (segment: Segment): number => Math.max(storedBytes(segment), FULL_UNIT.bytes / FULL_UNIT.segments);

/**
 * Has workers make the rows of files that were not parsed in this run again, if the mapping has changed since. Rows that
 * are not in the tables wait until they come back, unless they may hold an omitted field.
 */
export async function remapStage(
  { schema, settings, isOmitting }: Pick<Run, 'schema' | 'settings' | 'isOmitting'>,
  dispatcher: Dispatcher,
  ledger: Ledger,
  changes: RowChanges,
): Promise<Ledger> {
  const hasOtherMapping = needsRemapping(schema, settings.read);
  const isStale = (segment: Segment): boolean => hasOtherMapping(segment) && (isOmitting || segment.files.some(isLive));
  let made = ledger.empty();
  for await (const { stale, segments, findings } of remapInBatches(dispatcher, ledger.filter(isStale))) {
    for (const finding of [...findingsOnUnfit(stale, segments), ...findings]) changes.findings.push(finding);
    made = await made.withBatch(segments);
  }
  if (made.unsaved.length === 0) return ledger;
  changes.isRewritten = true;
  return (await ledger.revised((segment) => (isStale(segment) ? undefined : segment))).concat(made);
}

/** Gives the new segments a batch at a time, with the `stale` ones that they replace. */
export async function* remapInBatches(
  dispatcher: Dispatcher,
  all: Iterable<Segment> | AsyncIterable<Segment>,
  { mayBeDamaged }: Pick<Remapping, 'mayBeDamaged'> = {},
): AsyncIterable<Remapped & { stale: Segment[] }> {
  for await (const stale of dispatcher.inBatches(all)) {
    const units = fillGroups(stale, FULL_UNIT.bytes, weightOf).map((segments) => ({ segments, mayBeDamaged }));
    const results = await dispatcher.dispatch('remap', units, {
      weightOf: ({ segments }) => sumOf(segments, weightOf),
      describe: ({ segments }) => `the records of ${segments[0]!.files[0]!.name}`,
    });
    yield {
      stale,
      segments: results.flatMap(({ segments }) => segments),
      findings: results.flatMap(({ findings }) => findings),
    };
  }
}

function findingsOnUnfit(before: readonly Segment[], after: readonly Segment[]): Finding[] {
  return after.flatMap(({ files }, index) => {
    const oldEntries = before[index]!.files.filter(({ state }) => state !== 'void');
    return files.flatMap((entry, file) => {
      const more = (entry.counts.unfit ?? 0) - (oldEntries[file]!.counts.unfit ?? 0);
      const cause = `--field would reject ${countOf(more, 'kept record')}, which leave the tables and stay stored`;
      return more > 0 && isLive(entry) ? [{ kind: 'unfit', file: entry.name, cause }] : [];
    });
  });
}
