import { sumOf } from '../../collections.js';
import type { TableFile } from '../../ledger/commits/commit.js';
import { formatsAhead } from '../../publish/inspect.js';
import { locate } from '../../store/store.js';
import type { Ledger } from '../../ledger/ledger.js';
import { SectionFinder } from '../../ledger/section-finder.js';
import { countIn, type Segment } from '../../ledger/segment.js';
import type { SpanEditor } from '../../ledger/spans.js';
import { type ImportSource, planImport } from './plan-import.js';
import { schemaOf } from '../../tables/schema.js';
import type { Import } from '../../runner/tasks/tasks.js';
import { countOf, nameSome } from '../../text.js';
import type { Run, Telemetry } from '../context.js';
import type { Round } from '../dispatch.js';

/** Plays come after events, which have most of them with more fields. Users are mostly known by then. */
const IMPORT_ORDER: Import['table'][][] = [['events'], ['songplays', 'songs', 'artists'], ['users']];

export interface ImportOutcome {
  segments: Segment[];
  /** The table files that could not be read. */
  damaged: string[];
}

/** Has workers store the rows of some tables that a ledger lacks. Earlier commits are then out of a rollback's reach. */
export async function importStage(
  { lake, staging, schema, telemetry, inspection }: Run,
  { dispatcher, inventory }: Round,
  { ledger, sources }: { ledger: Ledger; sources: readonly ImportSource[] },
  editor: SpanEditor,
): Promise<ImportOutcome> {
  const outcome: ImportOutcome = { segments: [], damaged: [] };
  if (sources.length === 0) return outcome;
  editor.endUndoAt(staging.number);
  const known = await ledger.find((segment) => !inventory.isDamaged(segment));
  const finder = new SectionFinder(lake, staging.number);
  for (const source of sources) {
    for (const tables of IMPORT_ORDER) {
      // Older releases took users from the plays alone, so the other events know better.
      const mayBeOutdated = inspection.commit ? inspection.commit.isUpgraded : source('events').files.length > 0;
      if (tables.includes('users') && mayBeOutdated) continue;
      const planning = { schema, finder, segments: [...known, ...outcome.segments] };
      const units = (await Promise.all(tables.map((table) => planImport(source, table, planning)))).flat();
      const results = await telemetry.timed('import', () =>
        dispatcher.dispatch('import', units, { describe: ({ files }) => locate(lake, files[0]!.path) }),
      );
      outcome.segments.push(...results.map(({ segment }) => segment).filter(({ files }) => files.length > 0));
      outcome.damaged.push(...results.flatMap(({ damaged }) => damaged).map((path) => locate(lake, path)));
    }
  }
  for (const segment of outcome.segments) inventory.add(segment);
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
    sources.push((table) => ({ format, files: files.get(table)! }));
  }
  return sources;
}
