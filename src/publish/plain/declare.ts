import { rememberedValue } from '../../config/remembered.js';
import type { Commit } from '../../ledger/commits/commit.js';
import {
  type Column,
  type ColumnType,
  EMPTY_TABLE,
  folderValues,
  growsWithEvents,
  NULL_FOLDER,
  partitionColumnsOf,
  type Table,
} from '../../tables/table.js';
import type { Declarations, DeclaredTable } from '../format.js';
import { glueColumnOf, hiveLocation, hiveName, quotedName, SQL_TYPES, sqlText } from '../sql.js';
import { fileColumns, type Layout, plainPaths } from './layout.js';
import { MONTHS, type Projection, projectYears } from './projection.js';

const TRINO_TYPES: Record<ColumnType, string> = { ...SQL_TYPES, string: 'VARCHAR', timestamp: 'TIMESTAMP(3)' };

export const plainDeclarations: Declarations = {
  athena: declareInAthena,
  trinoCatalog: 'hive',
  trino: declareInTrino,
  duckdb: ({ table, location }) => `read_parquet(${sqlText(`${location}/**/*.parquet`)}, ${hiveOptions(table)})`,
  glue: ({ table, commit }) => ({
    Parameters: { classification: 'parquet' },
    PartitionKeys: partitionColumnsOf(table).map(glueColumnOf),
    StorageDescriptor: {
      Columns: fileColumns(table, layoutOf(commit)).map(glueColumnOf),
      InputFormat: 'org.apache.hadoop.hive.ql.io.parquet.MapredParquetInputFormat',
      OutputFormat: 'org.apache.hadoop.hive.ql.io.parquet.MapredParquetOutputFormat',
      SerdeInfo: { SerializationLibrary: 'org.apache.hadoop.hive.ql.io.parquet.serde.ParquetHiveSerDe' },
    },
  }),
  gluePartitions,
};

/** Tells DuckDB the types of the columns that are in a table's folder names. */
export function hiveOptions(table: Table): string {
  const types = partitionColumnsOf(table).map(({ name, type }) => `${name}: '${SQL_TYPES[type]}'`);
  return types.length > 0 ? `hive_types = {${types.join()}}` : 'hive_partitioning = false';
}

/** Spark takes these statements too. A partitioned table that is not projected is followed by MSCK REPAIR TABLE. */
function declareInAthena(declared: DeclaredTable): string[] {
  const { table, commit } = declared;
  const declare = (column: Column): string => `\`${column.name}\` ${SQL_TYPES[column.type]}`;
  const inFolders = partitionColumnsOf(table);
  const properties = [...projectionsOf(declared)].flatMap(([name, projection]) =>
    Object.entries(projection).map(([property, value]) => `'projection.${name}.${property}' = '${value}'`),
  );
  const isProjected = properties.length > 0;
  const create = [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${hiveName(declared)} (\n  ${fileColumns(table, layoutOf(commit)).map(declare).join(',\n  ')}\n)`,
    inFolders.length > 0 && `PARTITIONED BY (${inFolders.map(declare).join(', ')})`,
    'STORED AS PARQUET',
    hiveLocation(declared),
    isProjected && `TBLPROPERTIES (\n  'projection.enabled' = 'true',\n  ${properties.join(',\n  ')}\n)`,
  ];
  const statements = [create.filter(Boolean).join('\n')];
  if (inFolders.length > 0 && !isProjected) statements.push(`MSCK REPAIR TABLE ${hiveName(declared)}`);
  return statements;
}

function declareInTrino(declared: DeclaredTable, catalog: string): string[] {
  const { table, commit, database, name, location } = declared;
  const ranges = projectedRangesOf(declared);
  const declare = (column: Column): string => {
    const range = ranges.get(column.name);
    const definition = `${quotedName(column.name)} ${TRINO_TYPES[column.type]} COMMENT ${sqlText(column.doc)}`;
    if (!range) return definition;
    return `${definition} WITH (partition_projection_type = 'integer', partition_projection_range = ${trinoArray(range)})`;
  };
  const columns = [...fileColumns(table, layoutOf(commit)), ...partitionColumnsOf(table)].map(declare);
  const isPartitioned = table.partitionBy.length > 0;
  const properties = ["format = 'PARQUET'", `external_location = ${sqlText(location)}`];
  if (isPartitioned) properties.push(`partitioned_by = ${trinoArray(table.partitionBy)}`);
  if (ranges.size > 0) properties.push('partition_projection_enabled = true');
  const create = `CREATE TABLE IF NOT EXISTS ${quotedName(catalog, database, name)} (\n  ${columns.join(',\n  ')}\n)\nWITH (\n  ${properties.join(',\n  ')}\n)`;
  const list = `CALL ${quotedName(catalog)}.system.sync_partition_metadata(${sqlText(database)}, ${sqlText(name)}, 'FULL')`;
  return isPartitioned && ranges.size === 0 ? [create, list] : [create];
}

const trinoArray = (texts: readonly string[]): string => `ARRAY[${texts.map(sqlText).join(', ')}]`;

/** Trino projects a list of values only for a text column. A table whose years need a list is not projected there. */
function projectedRangesOf(declared: DeclaredTable): Map<string, string[]> {
  const ranges = new Map<string, string[]>();
  for (const [name, projection] of projectionsOf(declared)) {
    if (projection.type === 'enum') return new Map();
    ranges.set(name, projection.range.split(','));
  }
  return ranges;
}

/** By column. Empty unless every folder's values can be told in advance, as those of artists cannot. */
function projectionsOf({ table, commit, projection }: DeclaredTable): Map<string, Projection> {
  const present = plainPaths(commit.parts, table).map((path) => Number(folderValues(path).year));
  const commitYear = new Date(commit.createdAt).getUTCFullYear();
  const known: Record<string, Projection | undefined> = {
    year: projectYears(growsWithEvents(table) ? 'events' : 'songs', present, commitYear),
    month: MONTHS,
  };
  const isProjected = projection && table.partitionBy.every((name) => known[name]);
  return new Map(isProjected ? table.partitionBy.map((name) => [name, known[name]!]) : []);
}

/** Glue lists every folder, because only Athena and Trino can project them. */
function gluePartitions({ table, commit, location }: DeclaredTable): Map<string, string[]> {
  const withRows = commit.parts.filter(({ kind }) => kind !== EMPTY_TABLE);
  const partitions = new Map<string, string[]>();
  for (const path of table.partitionBy.length > 0 ? plainPaths(withRows, table) : []) {
    const folders = path.slice(table.name.length, path.lastIndexOf('/'));
    const values = Object.values(folderValues(path)).map((value) => value ?? NULL_FOLDER);
    partitions.set(`${location}${folders}`, values);
  }
  return partitions;
}

const layoutOf = ({ settings }: Commit): Layout => ({
  partitionColumnsInFiles: rememberedValue(settings, 'parquet.partitionColumnsInFiles'),
});
