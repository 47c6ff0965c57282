// What a commit's tables and views look like in Glue, and how that is merged with what Glue has.
import type { Column as GlueColumn, Table as StoredTable, TableInput } from '@aws-sdk/client-glue';
import type { FormatName } from '../../../config/lake-settings.js';
import type { Commit } from '../../../ledger/commits/commit.js';
import { idTypeOf } from '../../../tables/schema.js';
import {
  type Column,
  type ColumnType,
  describeTable,
  folderValues,
  NULL_FOLDER,
  partitionColumnsOf,
} from '../../../tables/table.js';
import { deltaDataColumns, deltaPartitionColumns } from '../../delta/actions.js';
import { formatsOf } from '../../formats.js';
import { pathsWithRows } from '../../plain.js';
import { SQL_TYPES } from '../../sql.js';
import type { DeclaredTable } from '../catalog.js';
import { columnsInPlainFiles, icebergMetadataName, TRINO_CATALOGS } from '../ddl.js';
import { eventViewsOf, TIME_IN_VIEWS, viewColumns } from '../event-views.js';
import { type GluePlace, isAmazons } from './place.js';

/** The most characters that Glue takes in a column's comment, which also has to be one line. */
const COMMENT_LENGTH = 255;

const hiveType = (type: ColumnType): string => SQL_TYPES[type].toLowerCase();

function glueColumn({ name, type, doc }: Column): GlueColumn {
  const characters = [...doc.replace(/\p{Cc}/gu, ' ')];
  return { Name: name, Type: hiveType(type), Comment: characters.slice(0, COMMENT_LENGTH).join('') };
}

/** Engines take the columns of Delta and Iceberg from their metadata. Glue has them only to show them. */
const BY_FORMAT: Record<FormatName, (declared: DeclaredTable) => Omit<TableInput, 'Name'>> = {
  parquet: (declared) => ({
    Parameters: { classification: 'parquet' },
    PartitionKeys: partitionColumnsOf(declared.table).map(glueColumn),
    StorageDescriptor: {
      Columns: columnsInPlainFiles(declared).map(glueColumn),
      InputFormat: 'org.apache.hadoop.hive.ql.io.parquet.MapredParquetInputFormat',
      OutputFormat: 'org.apache.hadoop.hive.ql.io.parquet.MapredParquetOutputFormat',
      SerdeInfo: { SerializationLibrary: 'org.apache.hadoop.hive.ql.io.parquet.serde.ParquetHiveSerDe' },
    },
  }),
  delta: ({ table, location: path }) => ({
    // Athena goes by the first parameter, and Trino and Spark by the second together with the SerDe's path.
    Parameters: { table_type: 'DELTA', 'spark.sql.sources.provider': 'delta' },
    PartitionKeys: deltaPartitionColumns(table).map(glueColumn),
    StorageDescriptor: {
      Columns: deltaDataColumns(table).map(glueColumn),
      // Spark registers a Delta table with these classes. Unlike Parquet's, they let no reader take old files for rows.
      InputFormat: 'org.apache.hadoop.mapred.SequenceFileInputFormat',
      OutputFormat: 'org.apache.hadoop.hive.ql.io.HiveSequenceFileOutputFormat',
      SerdeInfo: { SerializationLibrary: 'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe', Parameters: { path } },
    },
  }),
  // It has no `previous_metadata_location`, as that file can expire with the very commit that replaces it.
  iceberg: (declared) => ({
    Parameters: {
      table_type: 'ICEBERG',
      metadata_location: `${declared.location}/metadata/${icebergMetadataName(declared)}`,
    },
    PartitionKeys: [],
    StorageDescriptor: { Columns: declared.table.columns.map(glueColumn) },
  }),
};

export function glueTable(declared: DeclaredTable): TableInput {
  const ofFormat = BY_FORMAT[declared.format.name](declared);
  return {
    ...ofFormat,
    Name: declared.name,
    Description: describeTable(declared.table),
    TableType: 'EXTERNAL_TABLE',
    Parameters: { EXTERNAL: 'TRUE', ...ofFormat.Parameters },
    StorageDescriptor: { ...ofFormat.StorageDescriptor, Location: declared.location, NumberOfBuckets: -1 },
  };
}

/** Each partition's values, by its location. Glue lists every folder, because only Athena and Trino can project them. */
export function gluePartitions({ format, table, commit, location }: DeclaredTable): Map<string, string[]> {
  const hasFolders = format.hasPartitionFolders && table.partitionBy.length > 0;
  const partitions = new Map<string, string[]>();
  for (const path of hasFolders ? pathsWithRows(commit, table) : []) {
    const values = Object.values(folderValues(path)).map((value) => value ?? NULL_FOLDER);
    partitions.set(`${location}${path.slice(table.name.length, path.lastIndexOf('/'))}`, values);
  }
  return partitions;
}

/** The views as Athena and Trino store them. */
export function glueViews(commit: Commit, place: GluePlace): TableInput[] {
  // A stored view has to name the one catalogue that it reads. Athena exists only beside Amazon's own Glue.
  const catalog = isAmazons(place) ? 'awsdatacatalog' : TRINO_CATALOGS[formatsOf(commit)[0]!.name];
  const queries = eventViewsOf(commit, { nameOf: (table) => table, time: TIME_IN_VIEWS });
  return Object.entries(queries).map(([Name, originalSql]) => {
    const types = Object.entries(viewColumns(idTypeOf(commit.schema))[Name]!);
    const columns = types.map(([name, type]) => ({ name, type: type === 'string' ? 'varchar' : hiveType(type) }));
    // As the view runs in their name, a reader needs rights of their own to the tables.
    const definition = { originalSql, catalog, schema: place.database, columns, runAsInvoker: true };
    return {
      Name,
      TableType: 'VIRTUAL_VIEW',
      Parameters: { presto_view: 'true', comment: 'Presto View' },
      ViewOriginalText: `/* Presto View: ${Buffer.from(JSON.stringify(definition)).toString('base64')} */`,
      ViewExpandedText: '/* Presto View */',
      PartitionKeys: [],
      StorageDescriptor: { Columns: types.map(([Name, type]) => ({ Name, Type: hiveType(type) })), SerdeInfo: {} },
    };
  });
}

/** The parts of a table that `UpdateTable` takes. It drops those that it is not given. */
const INPUT_KEYS = [
  'Name',
  'Description',
  'Owner',
  'LastAccessTime',
  'LastAnalyzedTime',
  'Retention',
  'StorageDescriptor',
  'PartitionKeys',
  'TableType',
  'ViewOriginalText',
  'ViewExpandedText',
  'Parameters',
] as const;

export function inputOfStored(stored: StoredTable): TableInput {
  const present = INPUT_KEYS.filter((key) => stored[key] !== undefined);
  return { Name: stored.Name, PartitionKeys: [], ...Object.fromEntries(present.map((key) => [key, stored[key]])) };
}

const LAST_APPLIED = 'sparkify.last-applied';
/** Words for people. Where somebody has rewritten them, theirs stay. */
const WORDING_KEYS = ['Description', 'Comment'];

type Tree = Record<string, unknown>;

/**
 * A three-way merge, as `kubectl apply` does it. A table in Glue records what the job last gave it. So the job can
 * take back what it no longer wants there, and leave what others have added.
 */
export function mergeTable(present: TableInput | undefined, wanted: TableInput): TableInput {
  let applied: unknown;
  try {
    applied = JSON.parse(present!.Parameters![LAST_APPLIED]!);
  } catch {
    // Without the record, nothing is known to be the job's, and so nothing is taken back.
  }
  const merged = mergeValue(present, applied, wanted) as TableInput;
  return { ...merged, Parameters: { ...merged.Parameters, [LAST_APPLIED]: JSON.stringify(wanted) } };
}

function mergeValue(present: unknown, applied: unknown, wanted: unknown): unknown {
  // The job's only lists are those of columns, which are merged by name.
  if (Array.isArray(wanted)) return Object.values(mergeTrees(byName(present), byName(applied), byName(wanted)));
  if (typeof wanted === 'object') return mergeTrees((present ?? {}) as Tree, (applied ?? {}) as Tree, wanted as Tree);
  return wanted;
}

const byName = (columns: unknown): Tree =>
  Object.fromEntries(((columns ?? []) as { Name: string }[]).map((column) => [`column ${column.Name}`, column]));

function mergeTrees(present: Tree, applied: Tree, wanted: Tree): Tree {
  const merged: Tree = {};
  for (const [key, value] of Object.entries(wanted)) {
    const isReworded = WORDING_KEYS.includes(key) && present[key] && present[key] !== applied[key];
    merged[key] = isReworded ? present[key] : mergeValue(present[key], applied[key], value);
  }
  const isOfOthers = ([key]: [string, unknown]): boolean => !Object.hasOwn(wanted, key) && !Object.hasOwn(applied, key);
  return { ...merged, ...Object.fromEntries(Object.entries(present).filter(isOfOthers)) };
}
