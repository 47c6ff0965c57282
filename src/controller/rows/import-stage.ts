// Plans the import of tables, whose rows are one more input for a lake that has lost stored rows or never had any. The
// imported rows count as files that are gone, named by the table files that held them.
import { ALL_KEYS, fillGroups, type KeyRange, overlaps } from '../../collections.js';
import type { Commit, TableFile } from '../../ledger/commits/commit.js';
import { hasSummary, type Ledger } from '../../ledger/ledger.js';
import type { Reconciler } from '../../ledger/reconcile.js';
import { mappingOf } from '../../ledger/row-files/mapping.js';
import { keyedRefOf, type Located, refOf, sectionsIn } from '../../ledger/row-files/section-finder.js';
import { otherStream, rowStream, streamOf } from '../../ledger/row-files/streams.js';
import { countIn, type FileEntry, type Segment } from '../../ledger/segment.js';
import { isLive, isPending, wasLiveAt } from '../../ledger/spans.js';
import { filesInFormat, type TableFormat } from '../../publish/format.js';
import { formatsOf } from '../../publish/formats.js';
import { formatsWithLostCommits } from '../../publish/inspect.js';
import type { Import } from '../../runner/tasks.js';
import { locate } from '../../store/store.js';
import { builderOfTable, type KeyBuilder } from '../../tables/builders.js';
import { DAY_MS, monthAround } from '../../tables/calendar.js';
import { declaredColumnsOf, idTypeOf, schemaOf } from '../../tables/schema.js';
import { countOf, nameSome } from '../../text.js';
import type { Round, Run, Telemetry } from '../context.js';
import { dispatch, inBatches } from '../dispatch.js';
import { findCombined, segmentsWith } from '../tables/plan-by-key.js';
import { Planner } from '../tables/planner.js';

/** Plays come after events, which have most of them with more fields. Users are mostly known by then. */
const IMPORT_ORDER: Import['table'][][] = [['events'], ['songplays', 'songs', 'artists'], ['users']];

const UNIT_BYTES = 4 * 2 ** 20;
const FILE_COST_BYTES = 2000;

/** How many files of a table by time are planned together. Each has a bounded number of rows, and so of row files. */
const FILES_AT_ONCE = 100;

/** A table file, with a range that holds the keys of all its rows. */
interface FileToImport {
  file: TableFile;
  range: KeyRange;
}

/** The tables to take rows from. It gives the files that hold each of a table's rows once, with their format. */
export type ImportSource = (table: string) => { format: TableFormat; files: FileToImport[] };

export interface ImportOutcome {
  /** The segments that were imported. */
  ledger: Ledger;
  /** The tables that gave any, and how many rows they gave. */
  tables: Set<string>;
  rows: number;
  /** The table files that could not be read. */
  damaged: Set<string>;
}

/** Has workers store the rows of some tables that a ledger lacks. Earlier commits are then out of a rollback's reach. */
export async function importStage(
  round: Round,
  { ledger, sources }: { ledger: Ledger; sources: readonly ImportSource[] },
): Promise<ImportOutcome> {
  const { lake, schema, staging, inspection, inventory, editor } = round;
  const outcome: ImportOutcome = { ledger: ledger.empty(), tables: new Set(), rows: 0, damaged: new Set() };
  if (sources.length === 0) return outcome;
  editor.endUndoAt(staging.number);
  const guessedColumns = listGuessedColumns(round);
  // Until they are remapped, the stored users cannot be compared with ids of another type.
  const changesIdType = inspection.commit && idTypeOf(inspection.commit.schema) !== idTypeOf(schema);
  for (const source of sources) {
    for (const tables of IMPORT_ORDER) {
      // Older releases took users from the plays alone, so the other events know better.
      const mayBeOutdated = inspection.commit ? inspection.commit.isUpgraded : source('events').files.length > 0;
      if (tables.includes('users') && (mayBeOutdated || changesIdType)) continue;
      const planner = new Planner(round, ledger.concat(outcome.ledger), true);
      for await (const units of inBatches(round, planImports(planner, source, tables))) {
        const segments: Segment[] = [];
        const withGuesses = units.map((unit) => ({ ...unit, guessedColumns }));
        const results = await dispatch(round, 'import', withGuesses);
        for (const [index, { segment, damaged }] of results.entries()) {
          for (const path of damaged) outcome.damaged.add(locate(lake, path));
          if (segment.files.length === 0) continue;
          segments.push(segment);
          inventory.add(segment);
          outcome.tables.add(units[index]!.table);
          outcome.rows += countIn(segment.files, 'rows') + countIn(segment.files, 'notPlays');
        }
        outcome.ledger = await outcome.ledger.withBatch(segments);
      }
    }
  }
  return outcome;
}

/** A repair is given no columns, so those that the last commit lacks were found in the tables' files. */
function listGuessedColumns({ cause, schema, inspection }: Run): string[] {
  const known = declaredColumnsOf(inspection.commit?.schema.tables ?? []).map(({ name }) => name);
  const all = cause === 'repair' ? declaredColumnsOf(schema.tables).map(({ name }) => name) : [];
  return all.filter((name) => !known.includes(name));
}

/** The rows of format 1 come from files that went since its last run, so the policy for those applies. Others stay. */
export async function applyPolicyToImported(run: Run, imported: Ledger, reconciler: Reconciler): Promise<Ledger> {
  if (!run.inspection.commit?.lacksLedger) return imported;
  return reconciler.reconcile(await imported.withEntries((_, entry) => ({ ...entry, isGone: undefined })));
}

export function warnOfDamagedTables(telemetry: Telemetry, { damaged }: ImportOutcome): void {
  if (damaged.size === 0) return;
  telemetry.warn(
    `No rows were carried over from ${nameSome([...damaged])}: damaged or missing. Only the input can give them.`,
  );
}

export function warnOfImport(telemetry: Telemetry, imported: ImportOutcome, lacker: string): void {
  warnOfDamagedTables(telemetry, imported);
  if (imported.tables.size === 0) return;
  telemetry.warn(
    `The tables have ${countOf(imported.rows, 'row')} that ${lacker}. They are kept, under their table files' names.`,
  );
}

/** The tables as readers find them, where those hold files of the job's that no commit of this lake names. */
export async function surveyTables({ lake, inspection }: Pick<Run, 'lake' | 'inspection'>): Promise<ImportSource[]> {
  const sources: ImportSource[] = [];
  for (const format of formatsWithLostCommits(inspection)) {
    const files = new Map<string, TableFile[]>();
    for (const { name } of schemaOf({ events: true }).tables) files.set(name, await format.survey(lake, name));
    sources.push((table) => ({ format, files: files.get(table)!.map((file) => ({ file, range: ALL_KEYS })) }));
  }
  return sources;
}

/** The tables of a commit, each in the first format in which it has no damaged file. */
export function sourceOfCommit(commit: Commit, intact: ReadonlySet<string>): ImportSource {
  return (table) => {
    const choices = formatsOf(commit).map((format) => ({
      format,
      files: commit.parts.flatMap((part) => {
        const withRows = filesInFormat(format, [part], table).filter(({ rows }) => rows > 0);
        return withRows.map((file) => ({ file, range: part.range }));
      }),
    }));
    return choices.findLast(({ files }) => files.every(({ file }) => intact.has(file.path))) ?? choices.at(-1)!;
  };
}

/** The rows of such an entry need not be imported, unless its segment is damaged. */
const isKnown = (entry: FileEntry): boolean => isLive(entry) || isPending(entry);

const bareFiles = (source: ImportSource, table: string): TableFile[] => source(table).files.map(({ file }) => file);

async function* planImports(planner: Planner, source: ImportSource, tables: Import['table'][]): AsyncIterable<Import> {
  for (const table of tables.filter((name) => source(name).files.length > 0)) {
    if (table === 'users') yield* planUsers(planner, source);
    else if (table === 'songs' || table === 'artists') yield* planSongs(planner, source, table);
    else yield* planEvents(planner, source, table);
  }
}

/** The sections with the latest record of each key, among those of some entries. */
function findLatest(planner: Planner, table: string, isWanted: (entry: FileEntry) => boolean): Promise<Located[]> {
  const { round, ledger, finder } = planner;
  const builder = builderOfTable(round.schema, table) as KeyBuilder;
  const mapping = mappingOf(round.schema, 'logs', round.settings.read);
  // A refused run may have had another type of ids.
  const hasKnownKeys = (segment: Segment): boolean =>
    segment.kind === 'songs' || segment.mapping === mapping || segment.files.some(isLive);
  const findSections = (segments: Segment[]): Promise<Located[]> => {
    const whole = segments.filter((segment) => !round.inventory.isDamaged(segment) && hasKnownKeys(segment));
    return finder.ofEntries(whole, [streamOf(builder)], isWanted);
  };
  return findCombined(planner, builder, segmentsWith(ledger, builder.input, isWanted), findSections);
}

async function* planUsers(planner: Planner, source: ImportSource): AsyncIterable<Import> {
  const { round, ledger } = planner;
  const wasLive = (entry: FileEntry): boolean => isLive(entry) && wasLiveAt(entry, round.staging.number - 1);
  let oldestMs = Infinity;
  for await (const { segment, entry } of ledger.entries(wasLive)) {
    if (segment.kind === 'logs' && !round.inventory.isDamaged(segment))
      oldestMs = Math.min(oldestMs, entry.times?.start ?? Infinity);
  }
  if (oldestMs === Infinity) return;
  const known = (await findLatest(planner, 'users', isKnown)).map(keyedRefOf);
  const earlier = { sections: (await findLatest(planner, 'users', wasLive)).map(refOf), oldestMs };
  for (const file of bareFiles(source, 'users')) yield { table: 'users', files: [file], details: [], known, earlier };
}

async function* planSongs(planner: Planner, source: ImportSource, table: 'songs' | 'artists'): AsyncIterable<Import> {
  const known = (await findLatest(planner, table, isKnown)).map(keyedRefOf);
  const details = table === 'songs' ? bareFiles(source, 'artists') : [];
  for (const files of fillGroups(bareFiles(source, table), UNIT_BYTES, ({ bytes }) => bytes + FILE_COST_BYTES))
    yield { table, files, details, known };
}

/** Plans some of the files at a time, so that it holds only the sections of their days. */
async function* planEvents(
  planner: Planner,
  source: ImportSource,
  table: 'events' | 'songplays',
): AsyncIterable<Import> {
  const { schema } = planner.round;
  const { format, files } = source(table);
  const streams = [rowStream(schema, 'logs'), ...(table === 'events' ? [otherStream(schema, 'logs')] : [])];
  const details = bareFiles(source, 'users');
  const inOrder = files.map((one) => withinMonth(format, one)).sort((a, b) => a.range.start - b.range.start);
  for (const group of fillGroups(inOrder, FILES_AT_ONCE)) {
    const times = { start: group[0]!.range.start, end: Math.max(...group.map(({ range }) => range.end)) };
    const sections = await planner.finder.ofEntries(await findLogsAt(planner, times), streams, isKnown);
    for (const { file, range } of group)
      yield { table, files: [file], details, known: sectionsIn(sections, range).map(keyedRefOf) };
  }
}

/** Narrows a file's range to the month of its folder. */
function withinMonth(format: TableFormat, { file, range }: FileToImport): FileToImport {
  const { year, month } = format.partitionOf(file);
  const { start, end } = year ? monthAround(Date.UTC(Number(year), Number(month) - 1)) : ALL_KEYS;
  return { file, range: { start: Math.max(start, range.start), end: Math.min(end, range.end) } };
}

/** The whole segments that may have events in a range. Older formats did not note the days of all events. */
function findLogsAt({ round, ledger }: Planner, range: KeyRange): Promise<Segment[]> {
  const isInside = (day: number): boolean => overlaps(range, { start: day * DAY_MS, end: (day + 1) * DAY_MS });
  const mayHaveEvents = ({ kind, hasOlderLayout, files }: Segment): boolean =>
    kind === 'logs' && (hasOlderLayout ?? files.some(({ days }) => days?.some(isInside)));
  return ledger.find(
    (segment) => mayHaveEvents(segment) && !round.inventory.isDamaged(segment),
    (manifest) => !hasSummary(manifest) || (!!manifest.times && overlaps(range, manifest.times)),
  );
}
