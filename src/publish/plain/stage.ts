import { groupBy } from '../../collections.js';
import { Batch, rowRange } from '../../columns/batch.js';
import { DataError } from '../../errors.js';
import { digestOf, jsonOfRow } from '../../identity.js';
import type { TableFile } from '../../ledger/commits/commit.js';
import { folderName, growsWithEvents, MAX_FOLDER_BYTES, partitionColumnsOf, type Table } from '../../tables/table.js';
import type { FileOutput } from '../format.js';
import { fileColumns } from './layout.js';

/** 64 bits tell two versions of one folder apart, and keep the commit small. */
const CONTENT_DIGITS = 16;

/** Stages one file for each folder that the rows fall in. */
export async function stageFolders(output: FileOutput, table: Table, batch: Batch): Promise<TableFile[]> {
  const { stager, settings, encode } = output;
  const columns = fileColumns(table, settings);
  const folders = groupByFolder(table, batch);
  // Such a table can have a file for nearly every row, of which a run changes few. Comparing rows spares encoding them.
  const hasSmallFiles = !growsWithEvents(table) && table.partitionBy.length > 0;
  const writerVersion = digestOf([table.version, settings, columns.map(({ name, type }) => [name, type])]);
  const files: TableFile[] = [];
  for (const [folder, rows] of folders) {
    const content = hasSmallFiles ? contentOf(writerVersion, batch, rows) : undefined;
    const unchanged = content && stager.published(folder, content);
    if (unchanged) {
      files.push(unchanged);
      continue;
    }
    const body = await encode(folders.size === 1 ? batch : batch.take(Uint32Array.from(rows)), columns);
    files.push(await stager.stage(folder, rows.length, body, { content, replacesInPlace: true }));
  }
  return files;
}

/** Stages a file with the columns and no rows. */
export async function stageEmptyFile({ stager, settings, encode }: FileOutput, table: Table): Promise<TableFile> {
  // pyarrow cannot open a table whose only folder is the one for null.
  const folders = partitionColumnsOf(table).map(({ name, type }) => folderName(name, type === 'string' ? 'none' : 0));
  const body = await encode(Batch.empty(table.columns), fileColumns(table, settings));
  return stager.stage([table.name, ...folders].join('/'), 0, body);
}

function contentOf(writerVersion: string, { vectors }: Batch, rows: ArrayLike<number>): string {
  const values = Array.from(rows, (row) => jsonOfRow(vectors.map((vector) => vector.get(row))));
  return digestOf([writerVersion, values]).slice(0, CONTENT_DIGITS);
}

/** The rows of each folder, by its path. */
function groupByFolder(table: Table, batch: Batch): Map<string, ArrayLike<number>> {
  const columns = table.partitionBy.map((name) => ({ name, values: batch.vector(name) }));
  const folderOf = (row: number): string =>
    [table.name, ...columns.map(({ name, values }) => checkedFolder(folderName(name, values.get(row))))].join('/');
  const isConstant = columns.every(({ values }) => {
    let row = 1;
    while (row < batch.length && values.get(row) === values.get(0)) row++;
    return row >= batch.length;
  });
  const rows = rowRange(0, batch.length);
  return isConstant && batch.length > 0 ? new Map([[folderOf(0), rows]]) : groupBy(rows, folderOf);
}

/** A mapper rejects such a song, so this one was kept from a time when the layout was another. */
function checkedFolder(name: string): string {
  if (Buffer.byteLength(name) <= MAX_FOLDER_BYTES) return name;
  throw new DataError(`A kept song's ${name.split('=')[0]} is too long to name a folder. Give --song-partitions year.`);
}
