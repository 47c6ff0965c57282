import { sumOf } from '../../collections/counts.js';
import type { TableFile } from '../../commits/commit.js';
import { formatsAhead } from '../../lake/inspect.js';
import { type ImportSource, planImport } from '../../migrations/plan-import.js';
import { locate } from '../../store/store.js';
import { SectionFinder } from '../../stored-rows/section-finder.js';
import { countIn, type Segment } from '../../stored-rows/segment.js';
import { schemaOf } from '../../tables/schema.js';
import type { Import } from '../../tasks/tasks.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run, Telemetry } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

/** Plays come after events, which have most of them with more fields. */
const IMPORT_ORDER: Import['table'][][] = [['events'], ['songplays', 'songs', 'artists']];

export interface ImportOutcome {
  segments: Segment[];
  /** The table files that could not be read. */
  damaged: string[];
}

/** Has workers store the rows of some tables that are not among the live rows of the `known` segments. */
export async function importStage(
  { lake, staging, schema }: Pick<Run, 'lake' | 'staging' | 'schema'>,
  dispatcher: Dispatcher,
  sources: readonly ImportSource[],
  known: readonly Segment[],
): Promise<ImportOutcome> {
  const outcome: ImportOutcome = { segments: [], damaged: [] };
  const finder = new SectionFinder(lake, staging.number);
  for (const source of sources) {
    for (const tables of IMPORT_ORDER) {
      const planning = { schema, finder, known: [...known, ...outcome.segments] };
      const units = (await Promise.all(tables.map((table) => planImport(source, table, planning)))).flat();
      const results = await dispatcher.dispatch('import', units, {
        describe: ({ files }) => locate(lake, files[0]!.path),
      });
      outcome.segments.push(...results.map(({ segment }) => segment).filter(({ files }) => files.length > 0));
      outcome.damaged.push(...results.flatMap(({ damaged }) => damaged).map((path) => locate(lake, path)));
    }
  }
  return { ...outcome, damaged: [...new Set(outcome.damaged)] };
}

export function warnOfImport(telemetry: Telemetry, { segments, damaged }: ImportOutcome, lacker: string): void {
  if (damaged.length > 0)
    telemetry.warn(
      `No rows were carried over from ${nameSome(damaged)}: damaged or missing. Only the input can give them.`,
    );
  if (segments.length === 0) return;
  const rows = sumOf(segments, ({ files }) => countIn(files, 'rows') + countIn(files, 'notPlays'));
  telemetry.warn(
    `The tables have ${countOf(rows, 'row')} that ${lacker}. They are kept, under their table files' names.`,
  );
}

/** The tables as readers find them, where those hold files of the job's that no commit of this lake names. */
export async function surveyTables({ lake, inspection }: Pick<Run, 'lake' | 'inspection'>): Promise<ImportSource[]> {
  const sources: ImportSource[] = [];
  for (const format of formatsAhead(inspection)) {
    const files = new Map<string, TableFile[]>();
    for (const { name } of schemaOf({ events: true }).tables) files.set(name, await format.survey(lake, name));
    sources.push({ state: 'pinned', filesOf: (table) => ({ format, files: files.get(table)! }) });
  }
  return sources;
}
