// Writes the files of a tag. They are made from table files and not from stored rows, so that no later setting or release
// can change a value in them. A file whose rows stay as they are keeps its bytes.
import { pMapIterable } from 'p-map';
import { Batch, rowRange } from '../columns/batch.js';
import { compareValues } from '../columns/order.js';
import { checksumOf, uniqueName } from '../identity.js';
import type { TableFile } from '../ledger/commits/commit.js';
import { fileName } from '../ledger/commits/staging.js';
import { readTagFile, writeTagFile } from '../ledger/commits/tags.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import { encodeDataFile } from '../publish/iceberg/format.js';
import { dataFolder } from '../publish/iceberg/layout.js';
import { readTableRows, type Row } from '../publish/parquet/read.js';
import { readTableFile } from '../publish/snapshot.js';
import { openEncoder } from '../publish/table-files.js';
import type { TagWork, TaskContext } from '../runner/tasks.js';
import { isJoinedToSongs } from '../tables/songplays.js';
import { growsWithEvents, type Table, TIME_COLUMN } from '../tables/table.js';
import { TagScrubber } from './tag-scrubber.js';

/** Copies the files of one part for a new tag, or scrubs those that a tag has. */
export async function writeTagFiles(context: TaskContext, { tables, scrub }: TagWork): Promise<{ files: TableFile[] }> {
  const { erasing, erasedBy } = context.settings;
  const scrubber = scrub && new TagScrubber(new ErasedUsers(erasing, erasedBy), scrub);
  const made: TableFile[] = [];
  for (const { table, files } of tables) {
    if (scrubber) for (const file of files) made.push(...(await scrubFile(context, table, file, scrubber)));
    else made.push(...(await copyFiles(context, table, files)));
  }
  return { files: made };
}

async function copyFiles(context: TaskContext, table: Table, files: readonly TableFile[]): Promise<TableFile[]> {
  const { lake, staging } = context;
  const read = (file: TableFile): Promise<Buffer> => readTableFile({ lake, commit: staging, isPublished: false }, file);
  const copies: TableFile[] = [];
  for (const file of files.filter(({ iceberg }) => iceberg))
    copies.push(await writeTagFile(lake, staging, { ...file, packedAt: undefined }, await read(file)));

  // A table by key can have a plain file for nearly every row.
  const others = files.filter(({ iceberg }) => !iceberg);
  for (const group of table.key && !growsWithEvents(table) ? [others] : others.map((file) => [file])) {
    const rows = Batch.empty(table.columns);
    const fetch = async (file: TableFile): Promise<[TableFile, Buffer]> => [file, await read(file)];
    for await (const [{ path, delta }, body] of pMapIterable(group, fetch, { concurrency: lake.concurrency })) {
      const inLog = Object.entries(delta?.partitionValues ?? {}).map(([name, value]) => [name, Number(value)]);
      const constants = Object.fromEntries(inLog) as Row;
      for await (const some of readTableRows(table, path, body))
        rows.pushRows(some.map((row) => rows.names.map((name) => row[name] ?? constants[name] ?? null)));
    }
    copies.push(...(await writeRows(context, table, group.length > 1 ? sortByKey(table, rows) : rows)));
  }
  return copies;
}

function sortByKey({ key }: Table, rows: Batch): Batch {
  const keys = rows.vector(key!);
  return rows.take(rowRange(0, rows.length).sort((a, b) => compareValues(keys.get(a), keys.get(b))));
}

/** Resolves to the same file, another in its place, or none. */
async function scrubFile(
  context: TaskContext,
  table: Table,
  file: TableFile,
  scrubber: TagScrubber,
): Promise<TableFile[]> {
  const columns = scrubber.listJudgedColumns(table);
  if (columns.length === 0) return [file];
  const body = await readTagFile(context.lake, file);
  let changes = false;
  for await (const some of readTableRows(table, file.path, body, columns))
    changes ||= some.some((row) => scrubber.scrub(table, row) !== row);
  if (!changes) return [file];

  const rows = Batch.empty(table.columns);
  for await (const some of readTableRows(table, file.path, body)) {
    const staying = some.map((row) => scrubber.scrub(table, row)).filter((row) => row !== undefined);
    rows.pushRows(staying.map((row) => rows.names.map((name) => row[name]!)));
  }
  if (isJoinedToSongs(table)) scrubber.noteStayingPlays(rows.numbers(TIME_COLUMN));
  return writeRows(context, table, rows);
}

async function writeRows({ lake, staging, settings }: TaskContext, table: Table, rows: Batch): Promise<TableFile[]> {
  if (rows.length === 0) return [];
  const { body, iceberg } = await encodeDataFile(await openEncoder(table, settings.parquet), table, rows);
  const path = `${dataFolder(table.name)}/${fileName(staging.number, uniqueName(), 0)}`;
  const file = { path, rows: rows.length, bytes: body.length, checksum: checksumOf(body), iceberg };
  return [await writeTagFile(lake, staging, file, body)];
}
