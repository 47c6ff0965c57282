// The Avro files of Iceberg's version 2. Readers find each field by its id, and the ids are those of the specification.
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { Schema as AvroSchema } from 'avsc';

export type PartitionField = { 'source-id': number; 'field-id': number; name: string; transform: 'month' };

const field = (id: number, name: string, type: unknown): object => ({ name, type, 'field-id': id });

const optional = (id: number, name: string, type: unknown): object => ({
  ...field(id, name, ['null', type]),
  default: null,
});

const record = (name: string, fields: object[]): object => ({ type: 'record', name, fields });

/** Avro's own maps have only text for keys. */
function mapByFieldId(keyId: number, valueId: number, type: string): object {
  const pair = record(`k${keyId}_v${valueId}`, [field(keyId, 'key', 'int'), field(valueId, 'value', type)]);
  return { type: 'array', logicalType: 'map', items: pair };
}

export function manifestSchema(partitionFields: PartitionField[], hasAllMetrics: boolean): object {
  const partition = partitionFields.map((source) => optional(source['field-id'], source.name, 'int'));
  const moreMetrics = [
    optional(108, 'column_sizes', mapByFieldId(117, 118, 'long')),
    optional(109, 'value_counts', mapByFieldId(119, 120, 'long')),
    optional(137, 'nan_value_counts', mapByFieldId(138, 139, 'long')),
  ];
  const dataFile = record('r2', [
    field(134, 'content', 'int'),
    field(100, 'file_path', 'string'),
    field(101, 'file_format', 'string'),
    field(102, 'partition', record('r102', partition)),
    field(103, 'record_count', 'long'),
    field(104, 'file_size_in_bytes', 'long'),
    optional(110, 'null_value_counts', mapByFieldId(121, 122, 'long')),
    optional(125, 'lower_bounds', mapByFieldId(126, 127, 'bytes')),
    optional(128, 'upper_bounds', mapByFieldId(129, 130, 'bytes')),
    ...(hasAllMetrics ? moreMetrics : []),
  ]);
  return record('manifest_entry', [
    field(0, 'status', 'int'),
    optional(1, 'snapshot_id', 'long'),
    optional(3, 'sequence_number', 'long'),
    optional(4, 'file_sequence_number', 'long'),
    field(2, 'data_file', dataFile),
  ]);
}

const PARTITION_SUMMARY = record('r508', [
  field(509, 'contains_null', 'boolean'),
  optional(518, 'contains_nan', 'boolean'),
  optional(510, 'lower_bound', 'bytes'),
  optional(511, 'upper_bound', 'bytes'),
]);

export const MANIFEST_LIST_SCHEMA = record('manifest_file', [
  field(500, 'manifest_path', 'string'),
  field(501, 'manifest_length', 'long'),
  field(502, 'partition_spec_id', 'int'),
  field(517, 'content', 'int'),
  field(515, 'sequence_number', 'long'),
  field(516, 'min_sequence_number', 'long'),
  field(503, 'added_snapshot_id', 'long'),
  field(504, 'added_files_count', 'int'),
  field(505, 'existing_files_count', 'int'),
  field(506, 'deleted_files_count', 'int'),
  field(512, 'added_rows_count', 'long'),
  field(513, 'existing_rows_count', 'long'),
  field(514, 'deleted_rows_count', 'long'),
  optional(507, 'partitions', { type: 'array', 'element-id': 508, items: PARTITION_SUMMARY }),
]);

/** With a fixed marker between blocks and no compression, the same records always give the same bytes. */
const SYNC_MARKER = Buffer.from('4f9c1be27a60d3851cf0a94e7b32d6c8', 'hex');

export async function encodeAvro(schema: object, header: object, records: object[]): Promise<Buffer> {
  const { default: avro } = await import('avsc');
  const metadata = Object.fromEntries(Object.entries(header).map(([key, value]) => [key, Buffer.from(String(value))]));
  const options = { metadata, syncMarker: SYNC_MARKER, writeHeader: true };
  // Given a schema and not a compiled type, avsc puts it in the header as it is, with the fields' ids.
  const encoder = new avro.streams.BlockEncoder(schema as AvroSchema, options);
  for (const value of records) encoder.write(value);
  return buffer(encoder.end());
}

/** Undefined for bytes that are missing or no Avro file. One that is cut short gives fewer records. */
export async function decodeAvro<T>(bytes: Buffer | undefined): Promise<T[] | undefined> {
  const { default: avro } = await import('avsc');
  const decoder = Readable.from([bytes ?? Buffer.alloc(0)]).pipe(new avro.streams.BlockDecoder());
  return (decoder.toArray() as Promise<T[]>).catch(() => undefined);
}
