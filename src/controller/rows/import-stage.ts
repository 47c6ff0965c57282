import { sumOf } from '../../collections/counts.js';
import { planImport } from '../../migrations/plan-import.js';
import { locate } from '../../store/store.js';
import { policyOf } from '../../stored-rows/policy.js';
import { SectionFinder } from '../../stored-rows/section-finder.js';
import { countIn, type Segment } from '../../stored-rows/segment.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

/** Has workers store the rows of the lake's tables that are not among those `parsed` from the input. */
export async function importStage(
  run: Pick<Run, 'lake' | 'inspection' | 'settings' | 'staging' | 'schema' | 'telemetry'>,
  dispatcher: Dispatcher,
  parsed: readonly Segment[],
): Promise<Segment[]> {
  const { lake, inspection, settings, staging, schema, telemetry } = run;
  if (!inspection.commit) return [];
  const units = await planImport(inspection.commit, schema, parsed, new SectionFinder(lake, staging.number));
  const results = await dispatcher.dispatch('import', units, { describe: ({ files }) => locate(lake, files[0]!.path) });

  const policy = policyOf(settings, inspection.commit);
  const damaged = [...new Set(results.flatMap((result) => result.damaged))].map((path) => locate(lake, path));
  if (damaged.length > 0 && (policy !== 'drop' || parsed.length === 0)) {
    telemetry.warn(
      `No rows were carried over from ${nameSome(damaged)}: damaged or missing. Only the input can give them.`,
    );
  }
  const segments = results.map(({ segment }) => segment).filter(({ files }) => files.length > 0);
  if (segments.length > 0 && parsed.length > 0 && policy === 'keep') {
    const rows = sumOf(segments, ({ files }) => countIn(files, 'rows'));
    telemetry.warn(
      `The tables have ${countOf(rows, 'row')} that the input lacks. They are kept, under their table files' names.`,
    );
  }
  return segments;
}
