import { sumOf } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import { isLive } from '../../stored-rows/file-states.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { needsRemapping } from '../../stored-rows/mapping.js';
import { type Segment, storedBytes } from '../../stored-rows/segment.js';
import type { Finding } from '../../telemetry/findings.js';
import { countOf } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

const FULL_UNIT = { bytes: 16 * 2 ** 20, segments: 64 };

const weightOf = (segment: Segment): number => Math.max(storedBytes(segment), FULL_UNIT.bytes / FULL_UNIT.segments);

/** Has workers make the rows of files that were not parsed in this run again, if the mapping has changed since. */
export async function remapStage(
  { schema, settings }: Pick<Run, 'schema' | 'settings'>,
  dispatcher: Dispatcher,
  ledger: Ledger,
): Promise<{ ledger: Ledger; isRewritten: boolean; findings: Finding[] }> {
  const isStale = needsRemapping(schema, settings.read);
  const stale = await ledger.find(isStale);
  if (stale.length === 0) return { ledger, isRewritten: false, findings: [] };
  const results = await dispatcher.dispatch('remap', fillGroups(stale, FULL_UNIT.bytes, weightOf), {
    weightOf: (unit) => sumOf(unit, weightOf),
    describe: (unit) => `the records of ${unit[0]!.files[0]!.name}`,
  });
  const made = results.flatMap(({ segments }) => segments);
  const rest = await ledger.revised((segment) => (isStale(segment) ? undefined : segment));
  const findings = [...findingsOnUnfit(stale, made), ...results.flatMap((result) => result.findings)];
  return { ledger: rest.with(made), isRewritten: true, findings };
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
