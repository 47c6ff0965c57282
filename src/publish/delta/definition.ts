import type { ColumnType, Table } from '../../tables/table.js';
import { statsColumns } from '../skipping.js';
import { partitionColumns } from './layout.js';

const DELTA_TYPES: Record<ColumnType, string> = {
  string: 'string',
  int32: 'integer',
  int64: 'long',
  double: 'double',
  boolean: 'boolean',
  timestamp: 'timestamp',
};

/**
 * Spark counts a table's retention from when a version was written, and the job from when it was replaced. So the
 * tables declare this much more, for the time that a version was the newest. The job itself deletes what has expired.
 */
const DAYS_AS_NEWEST = 3650;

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
  const retention = `interval ${DAYS_AS_NEWEST + retainDays} days`;
  const configuration: Record<string, string> = {
    'delta.deletedFileRetentionDuration': retention,
    'delta.logRetentionDuration': retention,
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
