import type { Settings } from '../config/schema.js';
import type { Table } from '../tables/table.js';
import type { ParquetWriter } from './writer.js';

export async function writerFor(table: Table, choice: Settings['parquet']['writer']): Promise<ParquetWriter> {
  const isFast = choice === 'auto' ? table.growsWithEvents : choice === 'hyparquet-writer';
  return isFast ? (await import('./hyparquet.js')).writeWithHyparquet : (await import('./lite.js')).writeWithLite;
}
