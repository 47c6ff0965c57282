// This folder turns columns into the bytes of one Parquet file, with either of two libraries, and reads files back.
// Both writers give the same schema and values, and the same rows always give the same bytes.
import type { Vector } from '../../columns/vector.js';
import type { Settings } from '../../config/schema.js';
import type { ColumnType } from '../../tables/table.js';

export type Compression = Settings['parquet']['compression'];

export interface ParquetColumn {
  name: string;
  type: ColumnType;
  values: Vector;
  /** The number by which a reader finds the column, whatever its name. */
  fieldId?: number;
  /** Whether timestamps are stored as microseconds. They are milliseconds otherwise, as in `values`. */
  inMicros?: boolean;
}

/**
 * Makes one whole Parquet file. Every column is optional, and pages are of version 1, which every reader knows.
 * Statistics are right or absent.
 */
export type ParquetWriter = (columns: readonly ParquetColumn[], compression: Compression) => Promise<Buffer>;

export const CODECS = { snappy: 'SNAPPY', gzip: 'GZIP', none: 'UNCOMPRESSED' } as const;

export const isInMicros = ({ type, inMicros }: ParquetColumn): boolean => type === 'timestamp' && inMicros === true;

export const timeUnitOf = (column: ParquetColumn): 'MICROS' | 'MILLIS' => (isInMicros(column) ? 'MICROS' : 'MILLIS');

const MAX_GROUP_ROWS = 262_144;

/** Ranges of rows of about equal size. */
export function evenRanges(rows: number, most = MAX_GROUP_ROWS): { start: number; end: number }[] {
  const count = Math.ceil(rows / most);
  const edge = (index: number): number => Math.floor((rows * index) / count);
  return Array.from({ length: count }, (_, index) => ({ start: edge(index), end: edge(index + 1) }));
}
