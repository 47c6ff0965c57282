// The views that a query sees: one for each table, and those that are made of them.
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Commit, TableFile } from '../ledger/commits/commit.js';
import { filesToRead, readingFormatOf } from '../publish/formats.js';
import type { Table } from '../tables/table.js';
import { eventViewsOf } from '../publish/catalog/event-views.js';
import { noRows } from './sql.js';

export interface ViewOptions {
  /** More views, as a query for each name. */
  views?: Record<string, string>;
  /** With it, the tables' times carry this zone. Without it, they are UTC in a type that has no zone. */
  timeZone?: string;
}

/** @param rowsOf Gives a query for a table's rows, with its times in UTC. */
export async function createViews(
  db: DuckDBConnection,
  commit: Commit,
  rowsOf: (table: Table) => string,
  { views, timeZone }: ViewOptions,
): Promise<void> {
  const tables = commit.schema.tables.map((table): [string, string] => [
    table.name,
    timeZone ? withZonedTimes(table, rowsOf(table)) : rowsOf(table),
  ]);
  for (const [name, sql] of [...tables, ...Object.entries({ ...eventViewsOf(commit), ...views })])
    await db.run(`CREATE VIEW "${name}" AS ${sql}`);
}

function withZonedTimes({ columns }: Table, rows: string): string {
  const select = columns.map(({ name, type }) =>
    type === 'timestamp' ? `make_timestamptz(epoch_us("${name}")) AS "${name}"` : `"${name}"`,
  );
  return `SELECT ${select.join()} FROM (${rows})`;
}

/** A query for those of a table's rows that are in `files`, which lie below `folder`. */
export function rowsInFiles(commit: Commit, table: Table, files: ReadonlySet<TableFile>, folder: string): string {
  const own = filesToRead(commit, table.name).filter((file) => files.has(file));
  return own.length > 0 ? readingFormatOf(commit).read(table, own, folder) : noRows(table);
}
