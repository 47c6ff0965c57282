// The statements that declare a commit's tables to Athena or Trino.
// Every engine takes the columns of a Delta or Iceberg table from its metadata, so most of this is about plain tables.
import { basename } from 'node:path/posix';
import type { FormatName } from '../../config/lake-settings.js';
import { rememberedValue } from '../../config/remembered.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { type Column, folderValues, growsWithEvents, partitionColumnsOf } from '../../tables/table.js';
import { filesBelow } from '../format.js';
import { formatsOf } from '../formats.js';
import { metadataKey } from '../iceberg/layout.js';
import { metadataVersion } from '../iceberg/metadata.js';
import { plainColumns } from '../plain.js';
import { quotedName, SQL_TYPES, sqlText } from '../sql.js';
import { type DeclaredTable, declaredTables } from './catalog.js';
import { eventViewsOf, TIME_IN_VIEWS } from './event-views.js';

export interface CatalogPlace {
  /** Where the lake is, for those who read it. */
  location: string;
  database: string;
  /** Whether an engine may work partitions out, in place of listing them. */
  projection: boolean;
}

export interface Ddl {
  statements: string[];
  /** What the statements leave to be done. */
  warnings: string[];
}

/** The usual name of the catalogue whose connector reads each format. */
export const TRINO_CATALOGS: Record<FormatName, string> = { parquet: 'hive', delta: 'delta', iceberg: 'iceberg' };
const TRINO_TYPES = { ...SQL_TYPES, string: 'VARCHAR', timestamp: 'TIMESTAMP(3)' };

const NOT_IN_ATHENA =
  'Athena has no statement for Iceberg tables that exist already. Give the run --glue-database, which declares them.';
const BREAKS_IN_TRINO =
  'An Iceberg table that is registered by a statement stays at this commit, and breaks when that snapshot expires: after iceberg.retainDays, or at once on an erasure. ' +
  'For tables that follow each run, use a catalogue: give the run --glue-database.';

export const columnsInPlainFiles = ({ table, commit }: DeclaredTable): Column[] =>
  plainColumns(table, rememberedValue(commit.settings, 'parquet.partitionColumnsInFiles'));

/** A catalogue points to one metadata file of an Iceberg table. */
export const icebergMetadataName = ({ table, commit }: DeclaredTable): string =>
  basename(metadataKey(table.name, metadataVersion(commit, table.name)));

const inLines = (items: readonly string[]): string => `(\n  ${items.join(',\n  ')}\n)`;

/** They read the tables of the first format. */
function declareViews(commit: Commit, nameOf: (name: string) => string): string[] {
  const views = Object.entries(eventViewsOf(commit, { nameOf, time: TIME_IN_VIEWS }));
  return views.map(([name, query]) => `CREATE OR REPLACE VIEW ${nameOf(name)} AS\n${query}`);
}

export function athenaDdl(commit: Commit, place: CatalogPlace): Ddl {
  const tables = declaredTables(commit, place).flatMap((declared) => declareInAthena(declared, place));
  // In a view, Athena takes only Trino's quotes. Spark takes only the others, so a name has none unless it needs them.
  const database = /^[a-z]\w*$/i.test(place.database) ? place.database : quotedName(place.database);
  const views = declareViews(commit, (name) => `${database}.${name}`);
  return {
    statements: [`CREATE DATABASE IF NOT EXISTS \`${place.database}\``, ...tables, ...views],
    warnings: commit.iceberg ? [NOT_IN_ATHENA] : [],
  };
}

/** Spark takes the statements for plain tables too. */
function declareInAthena(declared: DeclaredTable, place: CatalogPlace): string[] {
  const name = `\`${place.database}\`.\`${declared.name}\``;
  const create = `CREATE EXTERNAL TABLE IF NOT EXISTS ${name}`;
  const location = `LOCATION '${declared.location.replace(/['\\]/g, '\\$&')}'`;
  if (declared.format.name === 'iceberg') return [];
  if (declared.format.name === 'delta') return [`${create}\n${location}\nTBLPROPERTIES ('table_type' = 'DELTA')`];

  const declare = (column: Column): string => `\`${column.name}\` ${SQL_TYPES[column.type]}`;
  const inFolders = partitionColumnsOf(declared.table).map(declare);
  const projected = [...projectFolders(declared, place)].flatMap(([column, projection]) =>
    Object.entries(projection).map(([property, value]) => `'projection.${column}.${property}' = '${value}'`),
  );
  const clauses = [`${create} ${inLines(columnsInPlainFiles(declared).map(declare))}`];
  if (inFolders.length > 0) clauses.push(`PARTITIONED BY (${inFolders.join(', ')})`);
  clauses.push('STORED AS PARQUET', location);
  if (projected.length > 0) clauses.push(`TBLPROPERTIES ${inLines(["'projection.enabled' = 'true'", ...projected])}`);
  const needsListing = inFolders.length > 0 && projected.length === 0;
  return [clauses.join('\n'), ...(needsListing ? [`MSCK REPAIR TABLE ${name}`] : [])];
}

/** @param given Trino's catalogue for each format, where it has not the usual name. */
export function trinoDdl(commit: Commit, place: CatalogPlace, given: Partial<typeof TRINO_CATALOGS>): Ddl {
  const byFormat = { ...TRINO_CATALOGS, ...given };
  const catalogs = [...new Set(formatsOf(commit).map(({ name }) => byFormat[name]))];
  const schemas = catalogs.map((catalog) => `CREATE SCHEMA IF NOT EXISTS ${quotedName(catalog, place.database)}`);
  const tables = declaredTables(commit, place).flatMap((declared) => {
    const declare = declared.format.oldVersions ? registerInTrino : createInTrino;
    return declare(declared, place, byFormat[declared.format.name]);
  });
  const views = declareViews(commit, (name) => quotedName(catalogs[0]!, place.database, name));
  return { statements: [...schemas, ...tables, ...views], warnings: commit.iceberg ? [BREAKS_IN_TRINO] : [] };
}

function registerInTrino(declared: DeclaredTable, { database }: CatalogPlace, catalog: string): string[] {
  const named: Record<string, string> = {
    schema_name: database,
    table_name: declared.name,
    table_location: declared.location,
  };
  if (declared.format.name === 'iceberg') named.metadata_file_name = icebergMetadataName(declared);
  const parameters = Object.entries(named).map(([parameter, value]) => `${parameter} => ${sqlText(value)}`);
  return [`CALL ${quotedName(catalog)}.system.register_table(${parameters.join(', ')})`];
}

function createInTrino(declared: DeclaredTable, place: CatalogPlace, catalog: string): string[] {
  const { table, name, location } = declared;
  const array = (texts: readonly string[]): string => `ARRAY[${texts.map(sqlText).join(', ')}]`;
  const projections = projectFolders(declared, place);
  // Trino projects a list of values only for a text column. A table whose years need a list is not projected there.
  if (projections.get('year')?.values) projections.clear();
  const columns = [...columnsInPlainFiles(declared), ...partitionColumnsOf(table)].map((column) => {
    const range = projections.get(column.name)?.range?.split(',');
    const definition = `${quotedName(column.name)} ${TRINO_TYPES[column.type]} COMMENT ${sqlText(column.doc)}`;
    if (!range) return definition;
    return `${definition} WITH (partition_projection_type = 'integer', partition_projection_range = ${array(range)})`;
  });
  const isPartitioned = table.partitionBy.length > 0;
  const properties = ["format = 'PARQUET'", `external_location = ${sqlText(location)}`];
  if (isPartitioned) properties.push(`partitioned_by = ${array(table.partitionBy)}`);
  if (projections.size > 0) properties.push('partition_projection_enabled = true');
  const create = `CREATE TABLE IF NOT EXISTS ${quotedName(catalog, place.database, name)} ${inLines(columns)}\nWITH ${inLines(properties)}`;
  const list = `CALL ${quotedName(catalog)}.system.sync_partition_metadata(${sqlText(place.database)}, ${sqlText(name)}, 'FULL')`;
  return isPartitioned && projections.size === 0 ? [create, list] : [create];
}

/** Projected years reach this far past the last commit, so that the statements outlast the lake's growth. */
const SPARE_YEARS = 10;
/** An earlier year is somebody's mistake, and is listed by itself. */
const EARLIEST = { events: 2000, songs: 1900 };
/** Athena looks into every projected folder, whether or not it exists. */
const MAX_LISTED_YEARS = 200;

/** The properties of one projected column, by the ends of their names. */
type Projection = { type: 'integer' | 'enum'; range?: string; values?: string };

/** By column. Empty unless every folder's values can be told in advance, as those of artists cannot. */
function projectFolders({ table, commit }: DeclaredTable, { projection }: CatalogPlace): Map<string, Projection> {
  const present = filesBelow(table.name, commit.parts).map(({ path }) => Number(folderValues(path).year));
  const commitYear = new Date(commit.createdAt).getUTCFullYear();
  const known: Record<string, Projection | undefined> = {
    year: projectYears(growsWithEvents(table) ? 'events' : 'songs', present, commitYear),
    month: { type: 'integer', range: '1,12' },
  };
  const isProjected = projection && table.partitionBy.every((name) => known[name]);
  return new Map(isProjected ? table.partitionBy.map((name) => [name, known[name]!]) : []);
}

/** Covers the years that are present and those likely to come. Undefined if that takes too many. */
export function projectYears(kind: 'events' | 'songs', present: number[], commitYear: number): Projection | undefined {
  const likely = present.filter((year) => year >= EARLIEST[kind]);
  const first = likely.reduce((least, year) => Math.min(least, year), commitYear) - SPARE_YEARS;
  const last = commitYear + SPARE_YEARS;
  // A song's year is 0 when it is unknown.
  const expected = kind === 'songs' ? [0, ...present] : present;
  const outliers = new Set(expected.filter((year) => year < first || year > last));
  if (outliers.size === 0) return { type: 'integer', range: `${first},${last}` };
  const span = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  const years = [...outliers, ...span].sort((a, b) => a - b);
  return years.length > MAX_LISTED_YEARS ? undefined : { type: 'enum', values: years.join() };
}
