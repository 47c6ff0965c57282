// This folder tells other systems of the lake's tables: AWS Glue after each commit, and the rest through `ddl`.
//
// What always holds:
// 1. A table has one name, whoever declares it.
// 2. What Glue has follows from the newest commit. Each run compares the two, so it makes up for one that could not.
// 3. The job changes only tables in Glue that it made for this very lake, and of those only what it put there.
// 4. No file is deleted while Glue may point at it. `lake/catalog.ts` has the order of the steps.
import type { Commit } from '../../ledger/commits/commit.js';
import { rememberedValue } from '../../config/remembered.js';
import type { DeclaredTable, TableFormat } from '../format.js';
import { formatsOf } from '../formats.js';
import { locate } from '../../store/store.js';
import type { Table } from '../../tables/table.js';

/** The times of Delta and Iceberg have a zone, which no view in Athena may. */
export const TIME_IN_VIEWS = 'CAST(event_time AS TIMESTAMP)';

export interface CatalogPlace {
  /** Where the lake is, for those who read it. */
  location: string;
  database: string;
  projection?: boolean;
}

/** The first of a lake's formats has the tables' own names. Those of any other end with the format's name. */
export const declaredName = (table: Table, format: TableFormat, formats: readonly TableFormat[]): string =>
  format === formats[0] ? table.name : `${table.name}_${format.name}`;

export function declaredTables(
  commit: Commit,
  { location, database, projection = false }: CatalogPlace,
): DeclaredTable[] {
  return formatsOf(commit).flatMap((format, _, formats) =>
    commit.schema.tables.map((table) => ({
      format,
      table,
      commit,
      database,
      name: declaredName(table, format, formats),
      location: locate({ location }, format.folderOf(table.name)),
      projection,
    })),
  );
}

/** Empty for a lake that Glue does not follow. */
export const glueDatabaseOf = (commit: Commit | undefined): string =>
  rememberedValue(commit?.settings ?? {}, 'catalog.glue.database');
