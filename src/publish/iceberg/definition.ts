// A table's schema and partitioning, as Iceberg's metadata spells them.
import { digestOf } from '../../identity.js';
import { type Column, type ColumnType, type Table, timeColumnOf } from '../../tables/table.js';

const ICEBERG_TYPES: Record<ColumnType, string> = {
  string: 'string',
  int32: 'int',
  int64: 'long',
  double: 'double',
  boolean: 'boolean',
  timestamp: 'timestamptz',
};

export interface IcebergSchema {
  type: 'struct';
  'schema-id': number;
  fields: { id: number; name: string; required: false; type: string; doc: string }[];
}

export interface PartitionField {
  'source-id': number;
  'field-id': number;
  name: string;
  transform: 'month';
}

export const fieldIdOf = ({ fieldIds }: Table, { name }: Column): number => fieldIds!.byColumn[name]!;

/** @param before The table's schema so far, which stays if the columns are the same. */
export function icebergSchemaOf(table: Table, before: IcebergSchema | undefined): IcebergSchema {
  const fields: IcebergSchema['fields'] = table.columns.map((column) => ({
    id: fieldIdOf(table, column),
    name: column.name,
    required: false,
    type: ICEBERG_TYPES[column.type],
    doc: column.doc,
  }));
  if (before && digestOf(before.fields) === digestOf(fields)) return before;
  return { type: 'struct', 'schema-id': before ? before['schema-id'] + 1 : 0, fields };
}

/** Partition fields are numbered from here. */
export const FIRST_PARTITION_ID = 1000;

export function partitionFieldsOf(table: Table): PartitionField[] {
  const time = timeColumnOf(table);
  if (!time) return [];
  // No column can have this name.
  return [
    {
      'source-id': fieldIdOf(table, time),
      'field-id': FIRST_PARTITION_ID,
      name: 'partition_month',
      transform: 'month',
    },
  ];
}
