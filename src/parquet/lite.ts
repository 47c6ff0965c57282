import parquet, { type FieldOptions, type ParquetSchema, type RowBuffer, type ShreddedColumn } from 'parquetjs-lite';
import type { Value } from '../tables/table.js';
import { speedUpThrift } from './lite-thrift.js';
import { CODECS, type Compression, type ParquetColumn, type ParquetWriter } from './writer.js';

const TYPES = { string: 'UTF8', int32: 'INT32', int64: 'INT64', double: 'DOUBLE', timestamp: 'TIMESTAMP_MILLIS' };
/** Its page index lacks required fields, and Athena has failed on its version 2 pages. */
const OPTIONS = { pageIndex: false, useDataPageV2: false };

speedUpThrift();

const schemas = new Map<string, ParquetSchema>();

/**
 * Hands parquetjs-lite whole columns, as one row group. Its `appendRow` would pass each 64-bit id through parseInt,
 * which rounds above 2^53, and is ten times slower.
 */
export const writeWithLite: ParquetWriter = async (columns, compression) => {
  const parts: Buffer[] = [];
  const schema = schemaOf(columns, compression);
  const envelope = new parquet.ParquetEnvelopeWriter(
    schema,
    (bytes) => parts.push(bytes),
    () => undefined,
    0,
    OPTIONS,
  );
  const writer = new parquet.ParquetWriter(schema, envelope, OPTIONS);
  writer.rowBuffer = rowBufferOf(columns);
  await writer.close();
  return Buffer.concat(parts);
};

function schemaOf(columns: readonly ParquetColumn[], compression: Compression): ParquetSchema {
  const key = `${compression} ${columns.map(({ name, type }) => `${name}:${type}`).join()}`;
  if (!schemas.has(key)) {
    // Its minimum and maximum can be wrong, and readers would skip rows by them.
    const shared = { optional: true, compression: CODECS[compression], statistics: false };
    const fields = columns.map(({ name, type }): [string, FieldOptions] => [name, { type: TYPES[type], ...shared }]);
    schemas.set(key, new parquet.ParquetSchema(Object.fromEntries(fields)));
  }
  return schemas.get(key)!;
}

function rowBufferOf(columns: readonly ParquetColumn[]): RowBuffer {
  const rows = columns[0]!.values.length;
  const buffer: RowBuffer = { rowCount: rows, pageRowCount: rows, columnData: {}, pages: {} };
  for (const column of columns) {
    buffer.columnData[column.name] = shred(column, rows);
    buffer.pages[column.name] = [];
  }
  return buffer;
}

function shred(column: ParquetColumn, rows: number): ShreddedColumn {
  const values: Value[] = [];
  const dlevels: number[] = [];
  for (let row = 0; row < rows; row++) {
    const value = column.values.get(row);
    dlevels.push(value === null ? 0 : 1);
    if (value !== null) values.push(value);
  }
  return { values, dlevels, rlevels: [], count: rows, distinct_values: new Set() };
}
