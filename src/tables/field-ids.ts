// Iceberg knows a column by a number, which its data files have too. A column keeps its number for as long as it keeps
// its name and type, and no number is given out twice. So an old file's values are never read as those of another column.
import type { Schema } from './schema.js';
import type { Table } from './table.js';

/** @param before The schema of the lake's newest commit. */
export function withFieldIds(schema: Schema, before: Schema | undefined): Schema {
  const earlier = ({ name }: Table): Table | undefined => before?.tables.find((table) => table.name === name);
  return { tables: schema.tables.map((table) => numberColumns(table, earlier(table))) };
}

function numberColumns(table: Table, before: Table | undefined): Table {
  const byColumn: Record<string, number> = {};
  let last = before?.fieldIds?.last ?? 0;
  for (const { name, type } of table.columns) {
    const isKept = before?.columns.some((column) => column.name === name && column.type === type);
    byColumn[name] = isKept && before?.fieldIds ? before.fieldIds.byColumn[name]! : ++last;
  }
  return { ...table, fieldIds: { byColumn, last } };
}
