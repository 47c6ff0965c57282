// Reads the job's own table files back, for tags, repair and upgrades.
import { gunzipSync } from 'node:zlib';
import { parquetMetadata, type ColumnData, parquetRead } from 'hyparquet';
import { type Column, type ColumnType, folderValues, type Table, type Value } from '../../tables/table.js';

export type Row = Record<string, Value>;

/** A whole row group as objects would take several times the memory of its columns. */
const ROWS_AT_ONCE = 1024;

/**
 * The rows of one of this job's table files, some at a time, with the values that its path holds.
 *
 * @param columns Those to read, if not all.
 */
export async function* readTableRows(
  table: Table,
  path: string,
  body: Buffer,
  columns?: string[],
): AsyncIterable<Row[]> {
  const file = new Uint8Array(body).buffer;
  const metadata = parquetMetadata(file);
  const inFolders: Row = {};
  for (const [name, text] of Object.entries(folderValues(path))) {
    const isText = table.columns.some((column) => column.name === name && column.type === 'string');
    inFolders[name] = isText || text === null ? text : Number(text);
  }
  const compressors = { GZIP: (bytes: Uint8Array): Uint8Array => gunzipSync(bytes) };
  let rowStart = 0;
  for (const group of metadata.row_groups) {
    const rowEnd = rowStart + Number(group.num_rows);
    const values = new Map<string, Value[]>();
    const onChunk = ({ columnName, columnData, rowStart: chunkStart }: ColumnData): void => {
      const column = values.get(columnName) ?? new Array<Value>(rowEnd - rowStart);
      values.set(columnName, column);
      for (let index = 0; index < columnData.length; index++)
        column[chunkStart - rowStart + index] = toValue(columnData[index] as Value | Date | boolean | undefined);
    };
    await parquetRead({ file, metadata, columns, rowStart, rowEnd, compressors, onChunk });
    for (let start = 0; start < rowEnd - rowStart; start += ROWS_AT_ONCE) {
      const rows = Array.from({ length: Math.min(ROWS_AT_ONCE, rowEnd - rowStart - start) }, (): Row => ({}));
      for (const [name, column] of values) rows.forEach((row, index) => (row[name] = column[start + index]!));
      yield rows.map((row) => Object.assign(row, inFolders));
    }
    rowStart = rowEnd;
  }
}

function toValue(read: Value | Date | boolean | undefined): Value {
  if (read instanceof Date || typeof read === 'boolean') return Number(read);
  return typeof read === 'bigint' && Number.isSafeInteger(Number(read)) ? Number(read) : (read ?? null);
}

/** The columns that one of this job's table files holds itself. */
export function columnsInFile(body: Buffer): Pick<Column, 'name' | 'type'>[] {
  const TYPES: Record<string, ColumnType> = { BOOLEAN: 'boolean', INT32: 'int32', INT64: 'int64', DOUBLE: 'double' };
  const [, ...fields] = parquetMetadata(new Uint8Array(body).buffer).schema;
  return fields.map(({ name, type, converted_type: converted, logical_type: logical }) => {
    const isTime = converted?.startsWith('TIMESTAMP') || logical?.type === 'TIMESTAMP';
    return { name, type: isTime ? 'timestamp' : (TYPES[type!] ?? 'string') };
  });
}
