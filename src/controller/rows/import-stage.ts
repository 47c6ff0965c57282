// Plans the import of tables, whose rows are one more input for a lake that has lost stored rows or never had any. The
// imported rows count as files that are gone, named by the table files that held them.
import { ALL_KEYS, fillGroups, sumOf } from '../../collections.js';
import type { Commit, TableFile } from '../../ledger/commits/commit.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Reconciler } from '../../ledger/reconcile.js';
import { keyedRefOf, type Located, refOf, SectionFinder, sectionsIn } from '../../ledger/row-files/section-finder.js';
import { otherStream, rowStream, type Stream, streamOf } from '../../ledger/row-files/streams.js';
import { countIn, type FileEntry, type Segment } from '../../ledger/segment.js';
import { isLive, isPending, wasLiveAt } from '../../ledger/spans.js';
import { filesInFormat, type TableFormat } from '../../publish/format.js';
import { formatsOf } from '../../publish/formats.js';
import { formatsWithLostCommits } from '../../publish/inspect.js';
import type { Import } from '../../runner/tasks.js';
import { locate } from '../../store/store.js';
import { builderOfTable } from '../../tables/builders.js';
import { monthAround } from '../../tables/calendar.js';
import { type Schema, schemaOf } from '../../tables/schema.js';
import { countOf, nameSome } from '../../text.js';
import type { Round, Run, Telemetry } from '../context.js';
import { dispatch } from '../dispatch.js';

/** Plays come after events, which have most of them with more fields. Users are mostly known by then. */
const IMPORT_ORDER: Import['table'][][] = [['events'], ['songplays', 'songs', 'artists'], ['users']];

const UNIT_BYTES = 4 * 2 ** 20;
const FILE_COST_BYTES = 2000;

/** The tables to take rows from. It gives the files that hold each of a table's rows once, with their format. */
export type ImportSource = (table: string) => { format: TableFormat; files: TableFile[] };

export interface ImportOutcome {
  segments: Segment[];
  /** The table files that could not be read. */
  damaged: string[];
}

/** Has workers store the rows of some tables that a ledger lacks. Earlier commits are then out of a rollback's reach. */
export async function importStage(
  round: Round,
  { ledger, sources }: { ledger: Ledger; sources: readonly ImportSource[] },
): Promise<ImportOutcome> {
  const { lake, staging, schema, inspection, inventory, editor } = round;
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
      const results = await dispatch(round, 'import', units);
      outcome.segments.push(...results.map(({ segment }) => segment).filter(({ files }) => files.length > 0));
      outcome.damaged.push(...results.flatMap(({ damaged }) => damaged).map((path) => locate(lake, path)));
    }
  }
  for (const segment of outcome.segments) inventory.add(segment);
  return { ...outcome, damaged: [...new Set(outcome.damaged)] };
}

/** The rows of format 1 come from files that went since its last run, so the policy for those applies. Others stay. */
export async function applyPolicyToImported(run: Run, imported: Ledger, reconciler: Reconciler): Promise<Ledger> {
  if (!run.inspection.commit?.lacksLedger) return imported;
  return reconciler.reconcile(await imported.withEntries((_, entry) => ({ ...entry, isGone: undefined })));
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
  for (const format of formatsWithLostCommits(inspection)) {
    const files = new Map<string, TableFile[]>();
    for (const { name } of schemaOf({ events: true }).tables) files.set(name, await format.survey(lake, name));
    sources.push((table) => ({ format, files: files.get(table)! }));
  }
  return sources;
}

/** The tables of a commit, each in the first format in which it has no damaged file. */
export function sourceOfCommit(commit: Commit, intact: ReadonlySet<string>): ImportSource {
  return (table) => {
    const choices = formatsOf(commit).map((format) => ({
      format,
      files: filesInFormat(format, commit.parts, table).filter(({ rows }) => rows > 0),
    }));
    return choices.findLast(({ files }) => files.every(({ path }) => intact.has(path))) ?? choices.at(-1)!;
  };
}

/** @param segments Those whose live and pending rows need not be imported. */
async function planImport(
  filesOf: ImportSource,
  table: Import['table'],
  { schema, segments, finder }: { schema: Schema; segments: readonly Segment[]; finder: SectionFinder },
): Promise<Import[]> {
  const { format, files } = filesOf(table);
  if (files.length === 0) return [];
  const ofKind = segments.filter(({ kind }) => (kind === 'songs') === (table === 'songs' || table === 'artists'));
  const find = (...streams: Stream[]): Promise<Located[]> =>
    finder.ofEntries(ofKind, streams, (entry) => isLive(entry) || isPending(entry));
  if (table === 'users') {
    const wasLive = (entry: FileEntry): boolean => isLive(entry) && wasLiveAt(entry, finder.commitNumber - 1);
    const starts = ofKind.flatMap((segment) =>
      segment.files.filter(wasLive).flatMap(({ times }) => times?.start ?? []),
    );
    if (starts.length === 0) return [];
    const stream = streamOf(builderOfTable(schema, table));
    const known = (await find(stream)).map(keyedRefOf);
    const sections = (await finder.ofEntries(ofKind, [stream], wasLive)).map(refOf);
    const earlier = { sections, oldestMs: starts.reduce((a, b) => Math.min(a, b)) };
    return files.map((file) => ({ table, files: [file], details: [], known, earlier }));
  }
  if (table === 'songs' || table === 'artists') {
    const known = (await find(streamOf(builderOfTable(schema, table)))).map(keyedRefOf);
    const details = table === 'songs' ? filesOf('artists').files : [];
    const groups = fillGroups(files, UNIT_BYTES, ({ bytes }) => bytes + FILE_COST_BYTES);
    return groups.map((group) => ({ table, files: group, details, known }));
  }

  const sections = await find(rowStream(schema, 'logs'), ...(table === 'events' ? [otherStream(schema, 'logs')] : []));
  const details = filesOf('users').files;
  return files.map((file) => {
    const { year, month } = format.partitionOf(file);
    const times = year ? monthAround(Date.UTC(Number(year), Number(month) - 1)) : ALL_KEYS;
    return { table, files: [file], details, known: sectionsIn(sections, times).map(keyedRefOf) };
  });
}
