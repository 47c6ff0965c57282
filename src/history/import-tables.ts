// Takes the rows of table files as one more input, each file standing for input that is gone. That serves a lake whose
// stored rows are damaged or lost, and one of format 1, which had none.
import pMap from 'p-map';
import { ALL_KEYS, type Counts, type KeyRange, overlaps } from '../collections.js';
import { playPagesOf } from '../config/lake-settings.js';
import { checksumOf, jsonOfRow, uniqueName } from '../identity.js';
import { ENVELOPE_FIELDS } from '../input/fields/paths.js';
import { type JsonRecord, parseText } from '../input/json/parse.js';
import { recordOfColumns } from '../input/records/whole-record.js';
import { AbsentRows, LIKENESS } from '../ledger/absent-rows.js';
import type { TableFile } from '../ledger/commits/commit.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import { mappingOf, REWRITTEN } from '../ledger/row-files/mapping.js';
import { type Cells, cellsAt, type SectionRef, visitRows } from '../ledger/row-files/read-rows.js';
import type { FileEntry } from '../ledger/segment.js';
import { Mapper } from '../mapper/mapper.js';
import { partialRecord, settingsFor, withoutPlayFields } from '../mapper/stored-records.js';
import { columnsInFile, readTableRows, type Row } from '../publish/parquet/read.js';
import { deduplicate } from '../reducer/by-key.js';
import type { Import, ResultOf, TaskContext } from '../runner/tasks.js';
import { locate, type Store } from '../store/store.js';
import { builderOfTable, type KeyBuilder } from '../tables/builders.js';
import { isoDateOf } from '../tables/calendar.js';
import { events, PLACEHOLDER, PAGE_COLUMN, PARTIAL } from '../tables/events.js';
import { declaredColumnsOf, idTypeOf, type Schema } from '../tables/schema.js';
import { isJoinedToSongs, PLAY_COLUMNS, songplays } from '../tables/songplays.js';
import {
  type Column,
  FILE_FIELD,
  growsWithEvents,
  isProvenance,
  LINE_FIELD,
  type InputKind,
  inputOf,
  isDeclared,
  type KeyedTable,
  storedNameOf,
  type Table,
  TIME_COLUMN,
  USER_ID_COLUMN,
  type Value,
} from '../tables/table.js';
import { users } from '../tables/users.js';

/** The table that has the rest of a row's record. */
const DETAILS: Partial<Record<Import['table'], string>> = { events: 'users', songplays: 'users', songs: 'artists' };

/** A table file that is whole. */
interface FetchedFile extends TableFile {
  body: Buffer;
}

/** Picks those of a table's rows that the lake lacks, and adds what else is known of their records. */
type LostRows = (rows: Row[]) => Row[] | Promise<Row[]>;

/** The lake's own, which may have declared columns. */
const tableNamed = ({ tables }: Schema, name: string): Table => tables.find((table) => table.name === name) ?? events;

export async function importTables(context: TaskContext, unit: Import): Promise<ResultOf<'import'>> {
  const { lake, schema, settings, staging } = context;
  const table = tableNamed(schema, unit.table);
  const damaged: string[] = [];
  const fetched = await fetchFiles(lake, table, unit.files, damaged);
  const pickLost: LostRows | undefined =
    unit.table === 'users'
      ? (rows) => findLostUsers(context, unit, rows)
      : await findLostRows(context, unit, fetched, damaged);

  const kind = inputOf(table);
  const partial = { isPartial: true as const, playPages: playPagesOf(settings.read.playPages) };
  const read = settingsFor(schema, settings.read, partial);
  // A table can be older than an erasure.
  const importing = { ...context, settings: { ...settings, read, erasing: settings.erased } };
  const mapper = new Mapper(importing, kind, { areStored: true });
  const { writer, reader } = mapper;
  writer.partial = PARTIAL.restored;
  const provenance = provenanceColumnsOf(schema);
  for (const file of pickLost ? fetched : []) {
    const version = { name: locate(lake, file.path), size: file.bytes, version: file.checksum };
    const spans = [{ begin: staging.number - 1 }];
    const entry: FileEntry = { ...version, spans, isGone: true, isRestored: true, counts: { files: 1 } };
    const alike = new Map<string, number>();
    for await (const rows of readStoredRows(table, [file])) {
      for (const row of await pickLost!(rows)) {
        if (writer.files.at(-1) !== entry) reader.typing.open(writer.files[writer.open(entry)]!);
        const likeness = jsonOfRow([PAGE_COLUMN, ...PLAY_COLUMNS].map(({ name }) => row[name] ?? null));
        mapper.storedTwin = alike.get(likeness) ?? 0;
        alike.set(likeness, mapper.storedTwin + 1);
        const { fields, name, line } = splitProvenance(provenance, row);
        mapper.open(name ?? entry.name);
        reader.typing.record(parseText(toRecord(context, kind, fields, unit.guessedColumns)) as JsonRecord, line);
      }
      await writer.flushIfFull();
    }
  }
  await writer.flush();

  const { files, rowFiles } = writer;
  const mapping = mappingOf(schema, kind, settings.read);
  return {
    segment: { id: uniqueName(), kind, parserVersion: REWRITTEN, mapping, ...partial, files, rowFiles },
    damaged,
  };
}

/** The record may not have had the field that was guessed for a column, so only a path is to find that value. */
function toRecord(context: TaskContext, kind: InputKind, row: Row, guessedColumns: readonly string[] = []): string {
  const guessed = guessedColumns.filter((name) => (row[name] ?? null) !== null);
  const own = partialRecord(context, kind, { ...row, ...Object.fromEntries(guessed.map((name) => [name, null])) });
  if (guessed.length === 0) return own;
  const apart = recordOfColumns(context.schema, kind, Object.fromEntries(guessed.map((name) => [name, row[name]!])));
  return `{"${ENVELOPE_FIELDS}":${apart},${own.slice(1)}`;
}

const provenanceColumnsOf = ({ tables }: Schema): Column[] => declaredColumnsOf(tables).filter(isProvenance);

/** A table may show where a row came from, which is no field of its record. */
function splitProvenance(provenance: readonly Column[], row: Row): { fields: Row; name?: string; line: number } {
  const shown = provenance.filter(({ name }) => name in row);
  const valueOf = (field: string): Value =>
    row[shown.find((column) => column.declaredField === field)?.name ?? ''] ?? null;
  const fields = { ...row, ...Object.fromEntries(shown.map(({ name }) => [name, null])) };
  return { fields, name: valueOf(FILE_FIELD)?.toString(), line: Number(valueOf(LINE_FIELD)) };
}

/** Undefined if the lake lacks no row of these files. */
async function findLostRows(
  context: TaskContext,
  unit: Import,
  fetched: readonly FetchedFile[],
  damaged: string[],
): Promise<LostRows | undefined> {
  const { lake, schema, settings } = context;
  const table = tableNamed(schema, unit.table);
  const detailTable = schema.tables.find(({ name }) => name === DETAILS[unit.table]) as KeyedTable | undefined;
  const detailKey = (row: Row): Value => (detailTable ? row[detailTable.key]! : null);
  const cellsOf =
    (row: Row): Cells =>
    (column) =>
      row[column] ?? null;

  const isByTime = growsWithEvents(table);
  const likeness = LIKENESS[unit.table as keyof typeof LIKENESS];
  const absent = new AbsentRows(likeness, isByTime ? new DuplicateRule(schema, settings.read) : undefined);
  const times: KeyRange = { start: Infinity, end: -Infinity };
  for await (const rows of readStoredRows(table, isByTime ? fetched : [])) {
    for (const row of rows) {
      absent.count(cellsOf(row));
      times.start = Math.min(times.start, Number(row[TIME_COLUMN]));
      times.end = Math.max(times.end, Number(row[TIME_COLUMN]) + 1);
    }
  }
  for await (const rows of readStoredRows(table, fetched))
    for (const row of rows) absent.expect(cellsOf(row), detailKey(row));
  const known = unit.known.filter(({ keys }) => !isByTime || overlaps(keys, times));
  await visitRows(lake, known, (row) => absent.found(row));
  if (absent.isEmpty) return undefined;

  const wanted = absent.notes;
  const details = new Map<Value, Row>();
  for (const file of detailTable ? unit.details : []) {
    for await (const rows of readStoredRows(detailTable!, await fetchFiles(lake, detailTable!, [file], damaged)))
      for (const row of rows)
        if (wanted.has(detailKey(row))) details.set(detailKey(row), isByTime ? withoutPlayFields(context, row) : row);
  }
  return (rows) =>
    rows.filter((row) => absent.has(cellsOf(row))).map((row) => ({ ...details.get(detailKey(row)), ...row }));
}

/**
 * Without the table events, a user's row may be all that is left of their latest event, if that was not a play. Each
 * row that the stored rows would no longer give becomes a record of its own, which no table but users takes.
 */
async function findLostUsers(context: TaskContext, unit: Import, rows: readonly Row[]): Promise<Row[]> {
  const ids = rows.map((row) => Number(row[USER_ID_COLUMN]));
  // Adding one does not change an id above 2^53.
  const ofNumbers = { start: ids[0]!, end: ids.at(-1)! + Math.max(1, Math.abs(ids.at(-1)!) * Number.EPSILON) };
  const range = idTypeOf(context.schema) === 'string' ? ALL_KEYS : ofNumbers;
  const findLatest = async (sections: SectionRef[]): Promise<Map<Value, Cells>> => {
    const builder = builderOfTable(context.schema, users.name) as KeyBuilder;
    const { latest } = await deduplicate(context, builder, { sections, range });
    const records = Array.from({ length: latest.length }, (_, row) => cellsAt(latest, row));
    return new Map(records.map((record) => [record(USER_ID_COLUMN), record]));
  };
  const now = await findLatest(unit.known);
  const before = await findLatest(unit.earlier!.sections);
  const provenance = provenanceColumnsOf(context.schema);
  const isLost = (row: Row): boolean => {
    const latest = now.get(row[USER_ID_COLUMN]!);
    return (
      !latest ||
      Object.entries(splitProvenance(provenance, row).fields).some(([column, value]) => latest(column) !== value)
    );
  };
  return rows.filter(isLost).map((row) => {
    // It is dated as early as it can be, so that it gives way when the event itself is read again.
    const lastMs = before.get(row[USER_ID_COLUMN]!)?.(TIME_COLUMN) as number | undefined;
    const time = lastMs === undefined ? Math.max(unit.earlier!.oldestMs, context.settings.keepsFromMs) : lastMs + 1;
    return { ...row, [TIME_COLUMN]: time, [PAGE_COLUMN.name]: PLACEHOLDER };
  });
}

/**
 * A file that no commit names has no checksum, and is taken for whole if it can be read to its end.
 *
 * @param damaged Gets the paths of the files that could not be read.
 */
async function fetchFiles(
  lake: Store,
  table: Table,
  files: readonly TableFile[],
  damaged: string[],
): Promise<FetchedFile[]> {
  const bodies = await pMap(files, ({ path }) => lake.get(path), { concurrency: lake.concurrency });
  const fetched: FetchedFile[] = [];
  for (const [index, file] of files.entries()) {
    const body = bodies[index];
    const isWhole = body && (file.checksum ? checksumOf(body) === file.checksum : await isReadable(table, body));
    if (isWhole) fetched.push({ ...file, body });
    else damaged.push(file.path);
  }
  return fetched;
}

async function isReadable(table: Table, body: Buffer): Promise<boolean> {
  try {
    for await (const rows of readTableRows(table, '', body)) if (rows.length === 0) break;
    return true;
  } catch {
    return false;
  }
}

/** Under their stored names. A declared column is known by its name and type, as the file does not say its field. */
async function* readStoredRows(table: Table, files: readonly FetchedFile[]): AsyncIterable<Row[]> {
  for (const { path, body } of files) {
    const types = new Map(columnsInFile(body).map(({ name, type }) => [name, type]));
    const columns = table.columns.filter((column) => !isDeclared(column) || types.get(column.name) === column.type);
    const renamed = (row: Row): Row => {
      const stored: Row = {};
      for (const column of columns) stored[storedNameOf(column)] = row[column.name] ?? null;
      // Only such a play is known to have given the id of its song.
      if (isJoinedToSongs(table) && stored.matched_by !== 'id') stored.song_id = null;
      return stored;
    };
    for await (const rows of readTableRows(table, path, body)) yield rows.map(renamed);
  }
}

/** Counts the plays of each day in files of songplays, for a commit of a format that recorded no such counts. */
export async function countDaysInFiles({ lake }: TaskContext, files: readonly TableFile[]): Promise<{ plays: Counts }> {
  const plays: Counts = {};
  for (const { path, checksum } of files) {
    const body = await lake.get(path);
    // Readers do not get its plays either.
    if (!body || checksumOf(body) !== checksum) continue;
    for await (const rows of readTableRows(songplays, path, body, [TIME_COLUMN])) {
      for (const day of rows.map((row) => isoDateOf(row[TIME_COLUMN] as number))) plays[day] = (plays[day] ?? 0) + 1;
    }
  }
  return { plays };
}
