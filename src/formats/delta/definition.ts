import type { ColumnType, Table } from '../../tables/table.js';
import { statsColumns } from './file-facts.js';
import { partitionColumns } from './layout.js';

const DELTA_TYPES: Record<ColumnType, string> = {
  string: 'string',
  int32: 'integer',
  int64: 'long',
  double: 'double',
  boolean: 'boolean',
  timestamp: 'timestamp',
};

/** The part of a table's `metaData` action that can change. */
export interface Definition {
  schemaString: string;
  partitionColumns: string[];
  configuration: Record<string, string>;
}

export function definitionOf(table: Table, retainDays: number): Definition {
  const fields = table.columns.map(({ name, type }) => ({
    name,
    type: DELTA_TYPES[type],
    nullable: true,
    metadata: {},
  }));
  const configuration: Record<string, string> = {
    'delta.deletedFileRetentionDuration': `interval ${retainDays} days`,
    'delta.logRetentionDuration': `interval ${retainDays} days`,
  };
  const withStats = statsColumns(table).map(({ name }) => name);
  // Without this, deltalake takes a column that has no statistics for one that no filter can match.
  if (withStats.length > 0) configuration['delta.dataSkippingStatsColumns'] = withStats.join();
  return {
    schemaString: JSON.stringify({ type: 'struct', fields }),
    partitionColumns: partitionColumns(table).map(({ name }) => name),
    configuration,
  };
}
