// The writer for small files, which hands parquetjs-lite whole columns. Its `appendRow` would pass each 64-bit id
// through parseInt, which rounds it.
import parquet, { type ParquetSchema } from 'parquetjs-lite';
import util from 'parquetjs-lite/lib/util.js';
import thrift, { type Struct } from 'parquetjs-lite/modules/thrift-lite/index.js';
import type { Value } from '../../tables/table.js';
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
/** Its page index lacks required fields, and Athena has failed on its version 2 pages. */
const OPTIONS = { pageIndex: false, useDataPageV2: false };
/** It stores every value in full, with a buffer for each while it works, so its row groups are kept smaller. */
const MAX_GROUP_ROWS = 65_536;

const ignore = (): void => undefined;

export const writeWithLite: ParquetWriter = async (columns, compression) => {
  const parts: Buffer[] = [];
  const schema = makeSchema(columns, compression);
  const file = new parquet.ParquetEnvelopeWriter(schema, (bytes) => parts.push(bytes), ignore, 0, OPTIONS);
  // Only closing a writer encodes its columns, so each row group has a writer that reaches no further than that.
  const writeRowGroup = (rows: object): void => file.writeRowGroup(rows);
  const groupOnly = { writeRowGroup, writeHeader: ignore, writeIndex: ignore, writeFooter: ignore, close: ignore };
  file.writeHeader();
  for (const { start, end } of evenRanges(columns[0]!.values.length, MAX_GROUP_ROWS)) {
    const writer = new parquet.ParquetWriter(schema, groupOnly, OPTIONS);
    writer.rowBuffer = shred(columns, start, end);
    await writer.close();
  }
  fieldIds = columns.map(({ fieldId }) => fieldId);
  file.writeFooter();
  return Buffer.concat(parts);
};

function makeSchema(columns: readonly ParquetColumn[], compression: Compression): ParquetSchema {
  const fields: Record<string, object> = {};
  for (const column of columns) {
    const type = column.type === 'timestamp' ? `TIMESTAMP_${timeUnitOf(column)}` : TYPES[column.type];
    // Its minimum and maximum can be wrong, and readers would skip rows by them.
    fields[column.name] = { type, optional: true, compression: CODECS[compression], statistics: false };
  }
  return new parquet.ParquetSchema(fields);
}

function shred(columns: readonly ParquetColumn[], start: number, end: number): object {
  const columnData: Record<string, object> = {};
  const pages: Record<string, unknown[]> = {};
  for (const column of columns) {
    const values: Value[] = [];
    const dlevels: number[] = [];
    for (let row = start; row < end; row++) {
      const value = column.values.get(row);
      dlevels.push(value === null ? 0 : 1);
      if (value !== null) values.push(isInMicros(column) ? BigInt(value) * 1000n : value);
    }
    columnData[column.name] = { values, dlevels, rlevels: [], count: end - start, distinct_values: new Set() };
    pages[column.name] = [];
  }
  return { rowCount: end - start, pageRowCount: end - start, columnData, pages };
}

/**
 * The library's own protocol, with the methods replaced that allocate buffers for each byte or number. The bytes are
 * the same, and the file of one song takes 58 microseconds in place of 144.
 */
class BufferedProtocol extends thrift.TCompactProtocol {
  #bytes = Buffer.allocUnsafe(4096);
  #length = 0;

  constructor() {
    super({ write: (bytes) => bytes.forEach((byte) => this.writeByte(byte)) });
  }

  serialize(struct: Struct): Buffer {
    this.#length = 0;
    struct.write(this);
    return Buffer.from(this.#bytes.subarray(0, this.#length));
  }

  writeByte(byte: number): void {
    if (this.#length === this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes, this.#bytes]);
    this.#bytes[this.#length++] = byte;
  }

  writeVarint32(number: number): void {
    let rest = number < 0 ? number >>> 0 : number;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.writeByte(rest | 0x80);
    this.writeByte(rest);
  }

  writeString(text: string): void {
    const bytes = Buffer.from(text);
    this.writeVarint32(bytes.length);
    for (const byte of bytes) this.writeByte(byte);
  }

  /** Only counts and offsets come here, and the zigzag form of a number that is not negative is its double. */
  writeI64(number: number): void {
    this.writeVarint32(number * 2);
  }
}

const protocol = new BufferedProtocol();
/** For the footer that is written next. The library has no option for them, so they are set as it is serialized. */
let fieldIds: (number | undefined)[] = [];

util.serializeThrift = (struct) => {
  if (struct.schema) for (const [index, field] of struct.schema.slice(1).entries()) field.field_id = fieldIds[index];
  return protocol.serialize(struct);
};
