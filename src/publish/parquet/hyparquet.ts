// The writer for large files, which uses hyparquet-writer's page headers and footer around the pages of `pages.ts`.
import { ByteWriter, ParquetWriter as FileWriter } from 'hyparquet-writer';
import { writePageHeader } from 'hyparquet-writer/src/datapage.js';
import { gzipSync } from 'node:zlib';
import { compressSync } from 'snappy';
import { chunkValues, type ChunkValues, dataPage } from './pages.js';
import { CODECS, type Compression, evenRanges, type ParquetColumn, type ParquetWriter, timeUnitOf } from './writer.js';

type SchemaElement = FileWriter['schema'][number];
type ColumnChunk = FileWriter['row_groups'][number]['columns'][number];
type PageHeader = Parameters<typeof writePageHeader>[1];

/** Room for most files from the start, which spares copying them as they grow. */
const USUAL_CELL_BYTES = 3;

const PHYSICAL_TYPES = {
  string: 'BYTE_ARRAY',
  int32: 'INT32',
  int64: 'INT64',
  double: 'DOUBLE',
  boolean: 'BOOLEAN',
  timestamp: 'INT64',
} as const;

const COMPRESSORS: Record<Compression, (bytes: Uint8Array) => Uint8Array> = {
  snappy: (bytes) => compressSync(bytes),
  gzip: (bytes) => gzipSync(bytes),
  none: (bytes) => bytes,
};

function annotate(column: ParquetColumn): Partial<SchemaElement> {
  if (column.type === 'string') return { converted_type: 'UTF8', logical_type: { type: 'STRING' } };
  if (column.type !== 'timestamp') return {};
  const unit = timeUnitOf(column);
  return { converted_type: `TIMESTAMP_${unit}`, logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit } };
}

export const writeWithHyparquet: ParquetWriter = (columns, compression) => {
  const out = new ByteWriter(1024 + columns.length * columns[0]!.values.length * USUAL_CELL_BYTES);
  const fields = columns.map((column): SchemaElement => ({
    name: column.name,
    type: PHYSICAL_TYPES[column.type],
    repetition_type: 'OPTIONAL',
    field_id: column.fieldId,
    ...annotate(column),
  }));
  const file = new FileWriter({ writer: out, schema: [{ name: 'root', num_children: fields.length }, ...fields] });
  for (const { start, end } of evenRanges(columns[0]!.values.length)) {
    const chunks = columns.map((column) => writeChunk(out, column, chunkValues(column, start, end), compression));
    const bytes = chunks.reduce((total, { meta_data }) => total + meta_data!.total_uncompressed_size, 0n);
    file.row_groups.push({ columns: chunks, num_rows: BigInt(end - start), total_byte_size: bytes });
    file.num_rows += BigInt(end - start);
  }
  return Promise.resolve(file.finish()).then(() => Buffer.from(out.buffer, 0, out.offset));
};

function writeChunk(
  out: ByteWriter,
  column: ParquetColumn,
  values: ChunkValues,
  compression: Compression,
): ColumnChunk {
  const { rows, plain, plainCount, codes } = values;
  const chunkStart = out.offset;
  let savedBytes = 0;
  const writePage = (header: Omit<PageHeader, `${string}_page_size`>, body: Uint8Array): void => {
    const packed = COMPRESSORS[compression](body);
    writePageHeader(out, { ...header, uncompressed_page_size: body.length, compressed_page_size: packed.length });
    out.appendBytes(packed);
    savedBytes += body.length - packed.length;
  };
  const dictionary = { num_values: plainCount, encoding: 'PLAIN' } as const;
  if (codes) writePage({ type: 'DICTIONARY_PAGE', dictionary_page_header: dictionary }, plain);
  const dataStart = out.offset;
  const encoding = codes ? 'RLE_DICTIONARY' : 'PLAIN';
  const levelEncodings = { definition_level_encoding: 'RLE', repetition_level_encoding: 'RLE' } as const;
  const header = { num_values: rows, encoding, ...levelEncodings } as const;
  writePage({ type: 'DATA_PAGE', data_page_header: header }, dataPage(values));
  const nulls = rows - (codes?.length ?? plainCount);
  return {
    file_offset: BigInt(chunkStart),
    meta_data: {
      type: PHYSICAL_TYPES[column.type],
      path_in_schema: [column.name],
      encodings: codes ? ['PLAIN', 'RLE', encoding] : ['PLAIN', 'RLE'],
      codec: CODECS[compression],
      num_values: BigInt(rows),
      total_compressed_size: BigInt(out.offset - chunkStart),
      total_uncompressed_size: BigInt(out.offset - chunkStart + savedBytes),
      dictionary_page_offset: codes && BigInt(chunkStart),
      data_page_offset: BigInt(dataStart),
      statistics: { min_value: values.min, max_value: values.max, null_count: BigInt(nulls) },
    },
  };
}
