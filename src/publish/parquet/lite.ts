import parquet, {
  type Envelope,
  type FieldOptions,
  type ParquetSchema,
  type RowBuffer,
  type ShreddedColumn,
} from 'parquetjs-lite';
import type { Value } from '../../tables/table.js';
import { speedUpThrift, withFieldIdsInFooter } from './lite-thrift.js';
import {
  CODECS,
  type Compression,
  evenRanges,
  isInMicros,
  type ParquetColumn,
  type ParquetWriter,
  timeUnitOf,
} from './writer.js';

const TYPES = { string: 'UTF8', int32: 'INT32', int64: 'INT64', double: 'DOUBLE', boolean: 'BOOLEAN' };

const typeOf = (column: ParquetColumn): string =>
  column.type === 'timestamp' ? `TIMESTAMP_${timeUnitOf(column)}` : TYPES[column.type];
/** Its page index lacks required fields, and Athena has failed on its version 2 pages. */
const OPTIONS = { pageIndex: false, useDataPageV2: false };

speedUpThrift();

const schemas = new Map<string, ParquetSchema>();

/** It stores every value in full, with a buffer for each while it works, so its row groups are kept smaller. */
const MAX_GROUP_ROWS = 65_536;

const ignore = (): void => undefined;

/** Hands parquetjs-lite whole columns. Its `appendRow` would pass each 64-bit id through parseInt, which rounds it. */
export const writeWithLite: ParquetWriter = async (columns, compression) => {
  const parts: Buffer[] = [];
  const schema = schemaOf(columns, compression);
  const file = new parquet.ParquetEnvelopeWriter(schema, (bytes) => parts.push(bytes), ignore, 0, OPTIONS);
  // Only closing a writer encodes its columns, so each row group has a writer that reaches no further than that.
  const groupOnly: Envelope = {
    writeRowGroup: (rows) => file.writeRowGroup(rows),
    writeHeader: ignore,
    writeIndex: ignore,
    writeFooter: ignore,
    close: ignore,
  };
  file.writeHeader();
  for (const { start, end } of evenRanges(columns[0]!.values.length, MAX_GROUP_ROWS)) {
    const writer = new parquet.ParquetWriter(schema, groupOnly, OPTIONS);
    writer.rowBuffer = rowBufferOf(columns, start, end);
    await writer.close();
  }
  const fieldIds = columns.map(({ fieldId }) => fieldId);
  withFieldIdsInFooter(fieldIds, () => file.writeFooter());
  return Buffer.concat(parts);
};

function schemaOf(columns: readonly ParquetColumn[], compression: Compression): ParquetSchema {
  const key = `${compression} ${columns.map((column) => `${column.name}:${typeOf(column)}`).join()}`;
  if (!schemas.has(key)) {
    // Its minimum and maximum can be wrong, and readers would skip rows by them.
    const shared = { optional: true, compression: CODECS[compression], statistics: false };
    const fields = columns.map((column): [string, FieldOptions] => [column.name, { type: typeOf(column), ...shared }]);
    schemas.set(key, new parquet.ParquetSchema(Object.fromEntries(fields)));
  }
  return schemas.get(key)!;
}

function rowBufferOf(columns: readonly ParquetColumn[], start: number, end: number): RowBuffer {
  const rows = end - start;
  const buffer: RowBuffer = { rowCount: rows, pageRowCount: rows, columnData: {}, pages: {} };
  for (const column of columns) {
    buffer.columnData[column.name] = shred(column, start, end);
    buffer.pages[column.name] = [];
  }
  return buffer;
}

function shred(column: ParquetColumn, start: number, end: number): ShreddedColumn {
  const values: Value[] = [];
  const dlevels: number[] = [];
  for (let row = start; row < end; row++) {
    const value = column.values.get(row);
    dlevels.push(value === null ? 0 : 1);
    if (value !== null) values.push(isInMicros(column) ? BigInt(value) * 1000n : value);
  }
  return { values, dlevels, rlevels: [], count: end - start, distinct_values: new Set() };
}
