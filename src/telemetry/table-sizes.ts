import type { FormatName } from '../config/lake-settings.js';

export interface TableSize {
  rows: number;
  files: number;
  bytes: number;
}

export interface TableSizes extends TableSize {
  /** The share of each of the lake's formats in `files` and `bytes`. */
  formats: Partial<Record<FormatName, Omit<TableSize, 'rows'>>>;
}
