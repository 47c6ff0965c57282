import { pMapIterable } from 'p-map';
import { ALL_KEYS, overlaps } from '../collections/ranges.js';
import type { TableFile } from '../commits/commit.js';
import { checksumOf, uniqueName } from '../identity/digests.js';
import type { UserId } from '../lake/erased.js';
import { readTableRows, type Row } from '../parquet/read.js';
import { locate } from '../store/store.js';
import { readRows } from '../stored-rows/files/read-rows.js';
import { streamOf } from '../stored-rows/files/streams.js';
import { erasedUsersOf } from '../stored-rows/row-context.js';
import { SegmentWriter } from '../stored-rows/segment-writer.js';
import { tally } from '../stored-rows/segment.js';
import { artists } from '../tables/artists.js';
import { builderOfTable } from '../tables/builders.js';
import { recordColumnsOf } from '../tables/schema.js';
import { songplays } from '../tables/songplays.js';
import { songs } from '../tables/songs.js';
import { inputOf, type KeyedTable, type Table, type Value } from '../tables/table.js';
import { users } from '../tables/users.js';
import type { Import, ResultOf, TaskContext } from '../tasks/tasks.js';
import { AbsentRows, type Cells, type Likeness } from './absent-rows.js';

interface ImportedTable extends Likeness {
  table: Table;
  /** The table that has the rest of the record. */
  details?: KeyedTable;
}

const IMPORTED_TABLES: Record<Import['table'], ImportedTable> = {
  songplays: {
    table: songplays,
    identity: ['start_time', 'user_id', 'session_id', 'item_in_session'],
    tieBreakers: ['song_title', 'artist_name', 'duration'],
    details: users,
  },
  songs: { table: songs, identity: ['song_id'], tieBreakers: [], details: artists },
  artists: { table: artists, identity: ['artist_id'], tieBreakers: [] },
};

function cellsOf(row: Row): Cells {
  return (column) => row[column]!;
}

/** Turns table files back into records, each file standing for input that is gone. */
export async function importTables(context: TaskContext, unit: Import): Promise<ResultOf<'import'>> {
  const shape = IMPORTED_TABLES[unit.table];
  const kind = inputOf(shape.table);
  const writer = new SegmentWriter(context, kind, recordColumnsOf(context.schema, kind));
  const erased = erasedUsersOf(context);
  const tables = new TableFiles(context);
  const bodies = await tables.fetch(unit.files);
  const absent = await findAbsent(context, shape, bodies, unit);
  const details = await tables.details(shape, absent.isEmpty ? [] : unit.details, absent.notes);
  for (const [{ path, bytes, checksum }, body] of absent.isEmpty ? [] : bodies) {
    let isOpen = false;
    for await (const rows of readTableRows(shape.table, path, body)) {
      for (const row of rows) {
        if (!absent.has(cellsOf(row))) continue;
        if (!isOpen)
          tally(writer.open({ name: locate(context.lake, path), size: bytes, version: checksum }), 'files', 1);
        isOpen = true;
        const more = shape.details && details.get(row[shape.details.key]!);
        if (erased.has((row.user_id ?? null) as UserId | null)) tally(writer.entry, 'erased', 1);
        else writer.push(writer.columns.map(({ name }) => (name in row ? row[name]! : (more?.[name] ?? null))));
      }
      await writer.flushIfFull();
    }
  }
  if (writer.files.length > 0) await writer.flush();
  const { files, rowFiles } = writer;
  return { segment: { id: uniqueName(), kind, parserVersion: 'imported', files, rowFiles }, damaged: tables.damaged };
}

/** The rows that the input lacks, each noted with the key of its details. */
async function findAbsent(
  context: TaskContext,
  shape: ImportedTable,
  bodies: Map<TableFile, Buffer>,
  { parsed }: Import,
): Promise<AbsentRows> {
  const { table, identity, tieBreakers, details } = shape;
  const stream = streamOf(builderOfTable(context.schema, table.name));
  const columns = table === songplays ? [...identity, ...tieBreakers] : undefined;
  const eachRow = async (visit: (row: Row) => void): Promise<void> => {
    for (const [{ path }, body] of bodies)
      for await (const rows of readTableRows(table, path, body, columns)) rows.forEach(visit);
  };
  const absent = new AbsentRows(shape);
  let firstMs = Infinity;
  let lastMs = -Infinity;
  if (tieBreakers.length > 0) await eachRow((row) => absent.count(cellsOf(row)));
  await eachRow((row) => {
    absent.expect(cellsOf(row), details ? row[details.key]! : null);
    firstMs = Math.min(firstMs, Number(row.start_time));
    lastMs = Math.max(lastMs, Number(row.start_time));
  });
  const sections = parsed.filter(({ times }) => !times || overlaps(times, { start: firstMs, end: lastMs + 1 }));
  for await (const { batch, start, end } of readRows(context, stream, sections, ALL_KEYS)) {
    for (let row = start; row < end; row++) absent.found((column) => batch.vector(column).get(row));
  }
  return absent;
}

class TableFiles {
  readonly damaged: string[] = [];

  constructor(private readonly context: TaskContext) {}

  async fetch(files: readonly TableFile[]): Promise<Map<TableFile, Buffer>> {
    const { lake } = this.context;
    const bodies = new Map<TableFile, Buffer>();
    const get = async (file: TableFile): Promise<{ file: TableFile; body?: Buffer }> => ({
      file,
      body: await lake.get(file.path),
    });
    for await (const { file, body } of pMapIterable(files, get, { concurrency: lake.concurrency })) {
      if (body && checksumOf(body) === file.checksum) bodies.set(file, body);
      else this.damaged.push(file.path);
    }
    return bodies;
  }

  async details(shape: ImportedTable, files: readonly TableFile[], wanted: Set<Value>): Promise<Map<Value, Row>> {
    const found = new Map<Value, Row>();
    for (const file of files) {
      for (const body of (await this.fetch([file])).values()) {
        const dimension = shape.details!;
        for await (const rows of readTableRows(dimension, file.path, body)) {
          for (const row of rows) if (wanted.has(row[dimension.key]!)) found.set(row[dimension.key]!, row);
        }
      }
    }
    return found;
  }
}
