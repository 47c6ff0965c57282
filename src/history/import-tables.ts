// Takes the rows of table files as one more input, each file standing for input that is gone. That serves a lake whose
// stored rows are damaged or lost, and one of format 1, which had none.
import { pMapIterable } from 'p-map';
import { type Counts, type KeyRange, overlaps } from '../collections.js';
import { playPagesOf } from '../config/lake-settings.js';
import { checksumOf, jsonOfRow, uniqueName } from '../identity.js';
import { type JsonRecord, parseText } from '../input/json/parse.js';
import { AbsentRows, type Likeness, LIKENESS } from '../ledger/absent-rows.js';
import type { TableFile } from '../ledger/commits/commit.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import { mappingOf, REWRITTEN } from '../ledger/row-files/mapping.js';
import { type Cells, cellsAt, type SectionRef, visitRows } from '../ledger/row-files/read-rows.js';
import type { FileEntry } from '../ledger/segment.js';
import { Mapper } from '../mapper/mapper.js';
import { partialRecord, settingsFor } from '../mapper/stored-records.js';
import { columnsInFile, readTableRows, type Row } from '../publish/parquet/read.js';
import { deduplicate } from '../reducer/latest-by-key.js';
import type { Import, ResultOf, TaskContext } from '../runner/tasks/tasks.js';
import { locate, type Store } from '../store/store.js';
import { builderOfTable, type KeyBuilder } from '../tables/builders.js';
import { isoDateOf } from '../tables/calendar.js';
import { events, NO_EVENT, PAGE_COLUMN, PARTIAL } from '../tables/events.js';
import type { Schema } from '../tables/schema.js';
import { PLAY_COLUMNS, songplays } from '../tables/songplays.js';
import {
  growsWithEvents,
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

const cellsOf =
  (row: Row): Cells =>
  (column) =>
    row[column] ?? null;

/** The lake's own, which may have declared columns. */
const tableNamed = ({ tables }: Schema, name: string): Table => tables.find((table) => table.name === name) ?? events;

export async function importTables(context: TaskContext, unit: Import): Promise<ResultOf<'import'>> {
  const { lake, schema, settings, staging } = context;
  const table = tableNamed(schema, unit.table);
  const reader = new TableReader(lake);
  const fetched = await reader.fetch(table, unit.files);
  const lostRowsIn = await findLostRows(context, unit, reader, fetched);

  const kind = inputOf(table);
  const partial = { isPartial: true as const, playPages: playPagesOf(settings.read.playPages) };
  const read = settingsFor(schema, settings.read, partial);
  // A table can be older than an erasure.
  const importing = { ...context, settings: { ...settings, read, erasing: settings.erased } };
  const mapper = new Mapper(importing, kind, { areStored: true });
  const { writer, reader: mapperInput } = mapper;
  writer.partial = PARTIAL.restored;
  for (const one of fetched) {
    const { path, bytes: size, checksum: version } = one.file;
    const spans = [{ begin: staging.number - 1 }];
    const entry: FileEntry = {
      name: locate(lake, path),
      size,
      version,
      spans,
      isGone: true,
      isRestored: true,
      counts: { files: 1 },
    };
    const alike = new Map<string, number>();
    for await (const rows of lostRowsIn(one)) {
      for (const row of rows) {
        if (writer.files.at(-1) !== entry) mapperInput.typing.open(writer.files[writer.open(entry)]!);
        const likeness = jsonOfRow([PAGE_COLUMN, ...PLAY_COLUMNS].map(({ name }) => row[name] ?? null));
        mapper.storedTwin = alike.get(likeness) ?? 0;
        alike.set(likeness, mapper.storedTwin + 1);
        const json = partialRecord(context, kind, row);
        mapperInput.typing.record(parseText(json) as JsonRecord, 0);
      }
      await writer.flushIfFull();
    }
  }
  await writer.flush();

  const { files, rowFiles } = writer;
  const mapping = mappingOf(schema, kind, settings.read);
  return {
    segment: { id: uniqueName(), kind, parserVersion: REWRITTEN, mapping, ...partial, files, rowFiles },
    damaged: reader.damaged,
  };
}

/** Resolves to a reader of a file's rows that the lake lacks, each with the rest of its record. */
async function findLostRows(
  context: TaskContext,
  unit: Import,
  reader: TableReader,
  fetched: readonly FetchedFile[],
): Promise<(file: FetchedFile) => AsyncIterable<Row[]>> {
  const table = tableNamed(context.schema, unit.table);
  if (unit.table === 'users') {
    return async function* (file) {
      const all: Row[][] = [];
      for await (const rows of storedRowsOf(table, file)) all.push(rows);
      yield await findLostUsers(context, unit, all.flat());
    };
  }
  const detailName = DETAILS[unit.table];
  const detailTable = detailName === undefined ? undefined : (tableNamed(context.schema, detailName) as KeyedTable);
  const absent = await findAbsent(
    context,
    { table, likeness: LIKENESS[unit.table], detailKey: detailTable?.key },
    fetched,
    unit,
  );
  const details =
    detailTable && (await reader.rowsByKey(detailTable, absent.isEmpty ? [] : unit.details, absent.notes));
  const withDetails = (row: Row): Row => ({ ...(detailTable && details!.get(row[detailTable.key]!)), ...row });
  return async function* (file) {
    if (absent.isEmpty) return;
    for await (const rows of storedRowsOf(table, file))
      yield rows.filter((row) => absent.has(cellsOf(row))).map(withDetails);
  };
}

/** The rows that the lake lacks, each noted with the key of its details. */
async function findAbsent(
  { lake, schema, settings }: TaskContext,
  { table, likeness, detailKey }: { table: Table; likeness: Likeness; detailKey?: string },
  fetched: readonly FetchedFile[],
  unit: Import,
): Promise<AbsentRows> {
  const eachRow = async (visit: (row: Row) => void): Promise<void> => {
    for (const one of fetched) for await (const rows of storedRowsOf(table, one)) rows.forEach(visit);
  };
  const rule = growsWithEvents(table) ? new DuplicateRule(schema, settings.read) : undefined;
  const absent = new AbsentRows(likeness, rule);
  const times: KeyRange = { start: Infinity, end: -Infinity };
  if (likeness.tieBreakers.length > 0) await eachRow((row) => absent.count(cellsOf(row)));
  await eachRow((row) => {
    absent.expect(cellsOf(row), detailKey ? row[detailKey]! : null);
    times.start = Math.min(times.start, Number(row[TIME_COLUMN]));
    times.end = Math.max(times.end, Number(row[TIME_COLUMN]) + 1);
  });
  const sections = growsWithEvents(table) ? unit.known.filter(({ keys }) => overlaps(keys, times)) : unit.known;
  await visitRows(lake, sections, (row) => absent.found(row));
  return absent;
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

// Without the table events, a user's row may be all that is left of their latest event, if that was not a play. Such a
// row is stored as a record of its own, which no table but users takes.

/** Gives a record for each row of a file of users that the stored rows would no longer give. */
export async function findLostUsers(context: TaskContext, unit: Import, rows: readonly Row[]): Promise<Row[]> {
  const ids = rows.map((row) => Number(row[USER_ID_COLUMN]));
  // Adding one does not change an id above 2^53.
  const range = { start: ids[0]!, end: ids.at(-1)! + Math.max(1, Math.abs(ids.at(-1)!) * Number.EPSILON) };
  const now = await findLatest(context, unit.known, range);
  const before = await findLatest(context, unit.earlier!.sections, range);
  const isLost = (row: Row): boolean => {
    const latest = now.get(row[USER_ID_COLUMN]!);
    return !latest || Object.entries(row).some(([column, value]) => latest(column) !== value);
  };
  return rows.filter(isLost).map((row) => {
    // It is dated as early as it can be, so that it gives way when the event itself is read again.
    const lastMs = before.get(row[USER_ID_COLUMN]!)?.(TIME_COLUMN) as number | undefined;
    const time = lastMs === undefined ? Math.max(unit.earlier!.oldestMs, context.settings.keepsFromMs) : lastMs + 1;
    return { ...row, [TIME_COLUMN]: time, [PAGE_COLUMN.name]: NO_EVENT };
  });
}

async function findLatest(context: TaskContext, sections: SectionRef[], range: KeyRange): Promise<Map<Value, Cells>> {
  const builder = builderOfTable(context.schema, users.name) as KeyBuilder;
  const { latest } = await deduplicate(context, builder, { sections, range });
  const records = Array.from({ length: latest.length }, (_, row) => cellsAt(latest, row));
  return new Map(records.map((record) => [record(USER_ID_COLUMN), record]));
}

/** A table file that is whole. */
export interface FetchedFile {
  file: TableFile;
  body: Buffer;
}

/** Reads table files back, as rows under their stored names. */
export class TableReader {
  /** The paths of the files that could not be read. */
  readonly damaged: string[] = [];

  constructor(private readonly lake: Store) {}

  /** A file that no commit names has no checksum, and is taken for whole if it can be read to its end. */
  async fetch(table: Table, files: readonly TableFile[]): Promise<FetchedFile[]> {
    const { lake } = this;
    const fetched: FetchedFile[] = [];
    const get = async (file: TableFile): Promise<Partial<FetchedFile>> => ({ file, body: await lake.get(file.path) });
    for await (const { file, body } of pMapIterable(files, get, { concurrency: lake.concurrency })) {
      const isWhole = body && (file!.checksum ? checksumOf(body) === file!.checksum : await isReadable(table, body));
      if (isWhole) fetched.push({ file: file!, body });
      else this.damaged.push(file!.path);
    }
    return fetched;
  }

  /** The rows of a table by key that have one of the wanted keys. */
  async rowsByKey(table: KeyedTable, files: readonly TableFile[], wanted: Set<Value>): Promise<Map<Value, Row>> {
    const found = new Map<Value, Row>();
    for (const file of files) {
      for (const fetched of await this.fetch(table, [file])) {
        for await (const rows of storedRowsOf(table, fetched))
          for (const row of rows) if (wanted.has(row[table.key]!)) found.set(row[table.key]!, row);
      }
    }
    return found;
  }
}

/** A declared column is known by its name and type, since the file does not say which field it came from. */
export async function* storedRowsOf(table: Table, { file, body }: FetchedFile): AsyncIterable<Row[]> {
  const types = new Map(columnsInFile(body).map(({ name, type }) => [name, type]));
  const columns = table.columns.filter((column) => !isDeclared(column) || types.get(column.name) === column.type);
  for await (const rows of readTableRows(table, file.path, body)) {
    yield rows.map((row) => {
      const stored: Row = {};
      for (const column of columns) stored[storedNameOf(column)] = row[column.name] ?? null;
      return stored;
    });
  }
}

async function isReadable(table: Table, body: Buffer): Promise<boolean> {
  try {
    for await (const rows of readTableRows(table, '', body)) if (rows.length === 0) break;
    return true;
  } catch {
    return false;
  }
}
