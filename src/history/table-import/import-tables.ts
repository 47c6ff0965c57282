// Takes the rows of table files as one more input, each file standing for input that is gone. That serves a lake whose
// stored rows are damaged or lost, and one of format 1, which had none.
import { type KeyRange, overlaps } from '../../collections.js';
import { playPagesOf } from '../../config/lake-settings.js';
import { jsonOfRow, uniqueName } from '../../identity.js';
import { type JsonRecord, parseText } from '../../input/json/parse.js';
import { AbsentRows, type Likeness, LIKENESS } from '../../ledger/absent-rows.js';
import { DuplicateRule } from '../../ledger/duplicates.js';
import { mappingOf, REWRITTEN } from '../../ledger/mapping.js';
import { type Cells, visitRows } from '../../ledger/row-files/read-rows.js';
import type { FileEntry } from '../../ledger/segment.js';
import { Mapper } from '../../mapper/mapper.js';
import { partialRecord, settingsFor } from '../../mapper/stored-records.js';
import type { Row } from '../../publish/parquet/read.js';
import type { Import, ResultOf, TaskContext } from '../../runner/tasks/tasks.js';
import { locate } from '../../store/store.js';
import { events, PAGE_COLUMN, PARTIAL } from '../../tables/events.js';
import type { Schema } from '../../tables/schema.js';
import { PLAY_COLUMNS } from '../../tables/songplays.js';
import { growsWithEvents, inputOf, type KeyedTable, type Table, TIME_COLUMN } from '../../tables/table.js';
import { findLostUsers } from './import-users.js';
import { type FetchedFile, storedRowsOf, TableReader } from './table-reader.js';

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
