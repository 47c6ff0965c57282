// The statements that declare a commit's tables to Athena or Trino.
import type { Commit } from '../commits/commit.js';
import type { FormatName } from '../config/format-settings.js';
import type { TableFormat } from '../formats/format.js';
import { formatsOf } from '../formats/formats.js';
import { trinoName } from '../formats/sql.js';
import { type CatalogPlace, declaredTables } from './declared-tables.js';

export interface Ddl {
  statements: string[];
  /** What the statements leave to be done. */
  warnings: string[];
}

export function athenaDdl(commit: Commit, place: CatalogPlace): Ddl {
  const tables = declaredTables(commit, place).flatMap((declared) => declared.format.declare.athena?.(declared) ?? []);
  const leftOut = formatsOf(commit).filter(({ declare }) => !declare.athena);
  return {
    statements: [`CREATE DATABASE IF NOT EXISTS \`${place.database}\``, ...tables],
    warnings: leftOut.map(
      ({ title }) =>
        `Athena has no statement for ${title} tables that exist already. Give the run --glue-database, which declares them.`,
    ),
  };
}

/** @param catalogs Trino's catalogue for each format, where it has not the usual name. */
export function trinoDdl(commit: Commit, place: CatalogPlace, catalogs: Partial<Record<FormatName, string>>): Ddl {
  const catalogOf = ({ name, declare }: TableFormat): string => catalogs[name] ?? declare.trinoCatalog;
  const formats = formatsOf(commit);
  const schemas = formats.map(
    (format) => `CREATE SCHEMA IF NOT EXISTS ${trinoName(catalogOf(format), place.database)}`,
  );
  const tables = declaredTables(commit, place).flatMap((declared) =>
    declared.format.declare.trino(declared, catalogOf(declared.format)),
  );
  return {
    statements: [...new Set(schemas), ...tables],
    warnings: formats.flatMap(({ declare }) => declare.caveat ?? []),
  };
}
