// The statements that declare a commit's tables to Athena or Trino.
import type { FormatName } from '../../config/lake-settings.js';
import type { Commit } from '../../ledger/commits/commit.js';
import type { TableFormat } from '../format.js';
import { formatsOf } from '../formats.js';
import { quotedName } from '../sql.js';
import { type CatalogPlace, declaredTables, TIME_IN_VIEWS } from './declared-tables.js';
import { eventViewsOf } from './event-views.js';

export interface Ddl {
  statements: string[];
  /** What the statements leave to be done. */
  warnings: string[];
}

export function athenaDdl(commit: Commit, place: CatalogPlace): Ddl {
  const tables = declaredTables(commit, place).flatMap((declared) => declared.format.declare.athena?.(declared) ?? []);
  // In a view, Athena takes only Trino's quotes. Spark takes only the others, so a name has none unless it needs them.
  const database = /^[a-z]\w*$/i.test(place.database) ? place.database : quotedName(place.database);
  const views = declareViews(commit, (name) => `${database}.${name}`);
  const leftOut = formatsOf(commit).filter(({ declare }) => !declare.athena);
  return {
    statements: [`CREATE DATABASE IF NOT EXISTS \`${place.database}\``, ...tables, ...views],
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
    (format) => `CREATE SCHEMA IF NOT EXISTS ${quotedName(catalogOf(format), place.database)}`,
  );
  const tables = declaredTables(commit, place).flatMap((declared) =>
    declared.format.declare.trino(declared, catalogOf(declared.format)),
  );
  const views = declareViews(commit, (name) => quotedName(catalogOf(formats[0]!), place.database, name));
  return {
    statements: [...new Set(schemas), ...tables, ...views],
    warnings: formats.flatMap(({ declare }) => declare.caveat ?? []),
  };
}

/** They read the tables of the first format. */
function declareViews(commit: Commit, nameOf: (name: string) => string): string[] {
  const views = Object.entries(eventViewsOf(commit, { nameOf, time: TIME_IN_VIEWS }));
  return views.map(([name, query]) => `CREATE OR REPLACE VIEW ${nameOf(name)} AS\n${query}`);
}
