// Turns table files back into stored rows, each file standing for input that is gone.

import { ALL_KEYS, overlaps } from '../collections/ranges.js';
import { playPagesOf } from '../config/input-settings.js';
import { uniqueName } from '../identity/digests.js';
import { ORIGINALS_COLUMN, wholeRecordColumnsOf } from '../input/fields/whole-record.js';
import type { UserId } from '../lake/erased.js';
import type { Row } from '../parquet/read.js';
import { locate } from '../store/store.js';
import { readRows } from '../stored-rows/files/read-rows.js';
import { streamOf } from '../stored-rows/files/streams.js';
import { erasedUsersOf } from '../stored-rows/row-context.js';
import { SegmentWriter } from '../stored-rows/segment-writer.js';
import { type FileEntry, tally } from '../stored-rows/segment.js';
import { builderOfTable } from '../tables/builders.js';
import { events, EXTRA_COLUMN, hasAllEvents, PAGE_COLUMN, USUAL_PLAY_PAGE } from '../tables/events.js';
import { declaredColumnsOf, recordColumnsOf, type Schema, tablesOf } from '../tables/schema.js';
import {
  asStored,
  inputOf,
  type KeyedTable,
  type Table,
  TIME_COLUMN,
  USER_ID_COLUMN,
  type Value,
} from '../tables/table.js';
import type { Import, ResultOf, TaskContext } from '../tasks/tasks.js';
import { AbsentRows, type Cells, type Likeness } from './absent-rows.js';
import { type FetchedFile, storedRowsOf, TableReader } from './table-reader.js';

interface ImportedTable extends Likeness {
  /** The table that has the rest of the record. */
  details?: string;
}

const OF_A_PLAY: Likeness = {
  identity: ['start_time', 'user_id', 'session_id', 'item_in_session'],
  tieBreakers: ['song_title', 'artist_name', 'duration', 'level', 'location', 'user_agent'],
};

const IMPORTED_TABLES: Record<Import['table'], ImportedTable> = {
  events: { ...OF_A_PLAY, tieBreakers: [...OF_A_PLAY.tieBreakers, PAGE_COLUMN.name], details: 'users' },
  songplays: { ...OF_A_PLAY, details: 'users' },
  songs: { identity: ['song_id'], tieBreakers: [], details: 'artists' },
  artists: { identity: ['artist_id'], tieBreakers: [] },
};

const IMPORTED = 'imported';

const cellsOf =
  (row: Row): Cells =>
  (column) =>
    row[column]!;

/** The lake's own, which may have declared columns. */
const tableNamed = ({ tables }: Schema, name: string): Table => tables.find((table) => table.name === name) ?? events;

export async function importTables(context: TaskContext, unit: Import): Promise<ResultOf<'import'>> {
  const { lake, schema, settings } = context;
  const shape = IMPORTED_TABLES[unit.table];
  const table = tableNamed(schema, unit.table);
  const detailTable = shape.details ? (tableNamed(schema, shape.details) as KeyedTable) : undefined;
  const reader = new TableReader(lake);
  const fetched = await reader.fetch(table, unit.files);
  const absent = await findAbsent(context, { table, detailKey: detailTable?.key }, fetched, unit);
  const details =
    detailTable && (await reader.rowsByKey(detailTable, absent.isEmpty ? [] : unit.details, absent.notes));

  const kind = inputOf(table);
  const isWhole = hasAllEvents(table);
  const ofRows = [...recordColumnsOf(schema, kind), ...declaredColumnsOf(tablesOf(schema, kind))];
  const writer = new SegmentWriter(context, kind, isWhole ? wholeRecordColumnsOf(schema, kind) : ofRows);
  const playPages = [...new Set([USUAL_PLAY_PAGE, ...playPagesOf(settings.read.playPages)])];
  const erased = erasedUsersOf(context);
  for (const one of absent.isEmpty ? [] : fetched) {
    const { path, bytes, checksum } = one.file;
    let entry: FileEntry | undefined;
    for await (const rows of storedRowsOf(table, one)) {
      for (const row of rows.filter((candidate) => absent.has(cellsOf(candidate)))) {
        entry ??= writer.open({ name: locate(lake, path), size: bytes, version: checksum });
        const record = { ...(detailTable && details!.get(row[detailTable.key]!)), ...row };
        if (isWhole) record[ORIGINALS_COLUMN.name] = originalsOf(record);
        const values = writer.columns.map(({ name }) => record[name] ?? null);
        const isPlay = !isWhole || isPlayPage(record[PAGE_COLUMN.name]!, playPages);
        const isErased = erased.has((row[USER_ID_COLUMN] ?? null) as UserId | null);
        if (!isPlay) tally(entry, 'notPlays', 1);
        else if (isErased) tally(entry, 'erased', 1);
        if (isErased) continue;
        if (isPlay) writer.push(values);
        else writer.pushOtherEvent(values);
      }
      await writer.flushIfFull();
    }
    if (!entry) continue;
    tally(entry, 'files', 1);
    entry.state = unit.state;
  }
  if (writer.files.length > 0) await writer.flush();

  const { files, rowFiles } = writer;
  // No mapping is called so. The records are thus remapped, which fills the declared columns from `extra`.
  const records = isWhole ? { mapping: IMPORTED, playPages } : undefined;
  return {
    segment: { id: uniqueName(), kind, parserVersion: IMPORTED, records, files, rowFiles },
    damaged: reader.damaged,
  };
}

function isPlayPage(page: Value, playPages: readonly string[]): boolean {
  return playPages.some((playPage) => playPage.toLowerCase() === String(page).trim().toLowerCase());
}

/** `extra` has a field of ours where `--field` put another in its place. The column's value must still win. */
function originalsOf(record: Row): string | null {
  const extra = JSON.parse((record[EXTRA_COLUMN.name] as string | null) ?? '{}') as object;
  const overridden = asStored(events.columns).filter(
    ({ name, from }) => from && from[0]! in extra && record[name] !== null,
  );
  if (overridden.length === 0) return null;
  return JSON.stringify(Object.fromEntries(overridden.map(({ name, from }) => [from![0], String(record[name])])));
}

/** The rows that the lake lacks, each noted with the key of its details. */
async function findAbsent(
  context: TaskContext,
  { table, detailKey }: { table: Table; detailKey?: string },
  fetched: readonly FetchedFile[],
  unit: Import,
): Promise<AbsentRows> {
  const likeness = IMPORTED_TABLES[unit.table];
  const eachRow = async (visit: (row: Row) => void): Promise<void> => {
    for (const one of fetched) for await (const rows of storedRowsOf(table, one)) rows.forEach(visit);
  };
  const absent = new AbsentRows(likeness);
  let firstMs = Infinity;
  let lastMs = -Infinity;
  if (likeness.tieBreakers.length > 0) await eachRow((row) => absent.count(cellsOf(row)));
  await eachRow((row) => {
    absent.expect(cellsOf(row), detailKey ? row[detailKey]! : null);
    firstMs = Math.min(firstMs, Number(row[TIME_COLUMN]));
    lastMs = Math.max(lastMs, Number(row[TIME_COLUMN]));
  });

  const stream = streamOf(builderOfTable({ tables: [...new Set([...context.schema.tables, table])] }, table.name));
  const sections = unit.parsed.filter(({ times }) => !times || overlaps(times, { start: firstMs, end: lastMs + 1 }));
  for await (const { batch, start, end } of readRows(context, stream, sections, ALL_KEYS)) {
    for (let row = start; row < end; row++) absent.found((column) => batch.vector(column).get(row));
  }
  return absent;
}
