import type { Settings } from '../../config/schema.js';
import { growsWithEvents, type Table } from '../../tables/table.js';
import type { ParquetWriter } from './writer.js';

export async function writerFor(table: Table, choice: Settings['parquet']['writer']): Promise<ParquetWriter> {
  const isFast = choice === 'auto' ? growsWithEvents(table) : choice === 'hyparquet-writer';
  return isFast ? (await import('./hyparquet.js')).writeWithHyparquet : (await import('./lite.js')).writeWithLite;
}
