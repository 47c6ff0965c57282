// A snapshot's manifests, and its list of them. `verify` compares the stored files with these bytes.
import type { Commit } from '../../ledger/commits/commit.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import type { Table } from '../../tables/table.js';
import type { TableSize } from '../../telemetry/run-report.js';
import { sizeOfFiles } from '../format.js';
import { encodeAvro, MANIFEST_LIST_SCHEMA, manifestSchema } from './avro.js';
import { partitionFieldsOf } from './definition.js';
import { boundsOf, type IcebergFacts, toBinary } from './file-facts.js';
import {
  type DeletedFile,
  filesByMonth,
  type IcebergFile,
  icebergFilesOf,
  type IcebergSnapshot,
  type IcebergTable,
} from './history.js';
import { addressOf, avroKey, avroName } from './layout.js';

export const STATUS = { existing: 0, added: 1, deleted: 2 } as const;

/** One table as a commit has it, for readers that find the lake at `root`. */
export interface TableAt {
  table: Table;
  state: IcebergTable;
  files: readonly IcebergFile[];
  root: string;
}

export function tableAt(commit: Commit, name: string, root: string): TableAt {
  const table = commit.schema.tables.find((candidate) => candidate.name === name)!;
  return { table, state: commit.iceberg!.tables[name]!, files: icebergFilesOf(commit, name), root };
}

interface Entry extends DeletedFile {
  status: number;
  facts?: IcebergFacts;
}

export interface Manifest {
  key: string;
  /** The snapshot that wrote it. */
  number: number;
  entries: Entry[];
}

export const listNameOf = (snapshot: IcebergSnapshot): string => avroName(snapshot, 'list');

export const listKeyOf = ({ table, state, root }: TableAt): string =>
  avroKey(table.name, listNameOf(state.snapshots.at(-1)!), root);

/** No reader of rows needs this manifest. It is for those that follow a table's changes, and no later snapshot has it. */
export const deletionsNameOf = (snapshot: IcebergSnapshot): string => avroName(snapshot, 'deleted');

/** Those of the current snapshot. A file joins its table in the commit that it is named after. */
export function manifestsAt({ table, state, files, root }: TableAt): Manifest[] {
  const byMonth = filesByMonth(files);
  const manifests = state.manifests.map(({ name, number, month }): Manifest => {
    const entries = byMonth.get(month)!.map(({ path, rows, bytes, iceberg }) => {
      const status = commitOfFile(path) === number ? STATUS.added : STATUS.existing;
      return { path, rows, bytes, month, status, facts: iceberg };
    });
    return {
      key: avroKey(table.name, name, root),
      number,
      entries: entries.sort((a, b) => (a.path < b.path ? -1 : 1)),
    };
  });
  if (state.deletedFiles.length === 0) return manifests;
  const snapshot = state.snapshots.at(-1)!;
  const entries = state.deletedFiles.map((file) => ({ ...file, status: STATUS.deleted }));
  return [
    ...manifests,
    { key: avroKey(table.name, deletionsNameOf(snapshot), root), number: snapshot.number, entries },
  ];
}

export function encodeManifest({ table, state, root }: TableAt, { number, entries }: Manifest): Promise<Buffer> {
  const schema = state.schemas.at(-1)!;
  const partitionFields = partitionFieldsOf(table);
  const { hasAllMetrics = false } = state.snapshots.at(-1)!;
  const records = entries.map(({ path, rows, bytes, month, status, facts }) => {
    const bounds = facts && boundsOf(table, facts);
    const addedIn = commitOfFile(path)!;
    return {
      status,
      snapshot_id: status === STATUS.deleted ? number : addedIn,
      sequence_number: addedIn,
      file_sequence_number: addedIn,
      data_file: {
        content: 0,
        file_path: addressOf(root, path),
        file_format: 'PARQUET',
        partition: Object.fromEntries(partitionFields.map(({ name }) => [name, month])),
        record_count: rows,
        file_size_in_bytes: bytes,
        null_value_counts: bounds?.lower.map(({ key }) => ({ key, value: 0 })),
        lower_bounds: bounds?.lower,
        upper_bounds: bounds?.upper,
        // An empty map says that nothing is known, as null does. But pyiceberg cannot list an entry that has null.
        column_sizes: [],
        value_counts: [],
        nan_value_counts: [],
      },
    };
  });
  const header = {
    schema: JSON.stringify(schema),
    'schema-id': schema['schema-id'],
    'partition-spec': JSON.stringify(partitionFields),
    'partition-spec-id': 0,
    'format-version': 2,
    content: 'data',
  };
  return encodeAvro(manifestSchema(partitionFields, hasAllMetrics), header, records);
}

/** @param lengths The size of each manifest, by its key. */
export function encodeManifestList(
  { state, root }: TableAt,
  manifests: readonly Manifest[],
  lengths: ReadonlyMap<string, number>,
): Promise<Buffer> {
  const records = manifests.map(({ key, number, entries }) => {
    const sizeOf = (status: number): TableSize => sizeOfFiles(entries.filter((entry) => entry.status === status));
    const [added, existing, deleted] = [sizeOf(STATUS.added), sizeOf(STATUS.existing), sizeOf(STATUS.deleted)];
    const live = entries.filter(({ status }) => status !== STATUS.deleted);
    return {
      manifest_path: addressOf(root, key),
      manifest_length: lengths.get(key),
      partition_spec_id: 0,
      content: 0,
      sequence_number: number,
      min_sequence_number: live.reduce((lowest, { path }) => Math.min(lowest, commitOfFile(path)!), number),
      added_snapshot_id: number,
      added_files_count: added.files,
      existing_files_count: existing.files,
      deleted_files_count: deleted.files,
      added_rows_count: added.rows,
      existing_rows_count: existing.rows,
      deleted_rows_count: deleted.rows,
      partitions: partitionSummaryOf(entries),
    };
  });
  const { number, parent } = state.snapshots.at(-1)!;
  const header = {
    'snapshot-id': number,
    'parent-snapshot-id': parent ?? 'null',
    'sequence-number': number,
    'format-version': 2,
  };
  return encodeAvro(MANIFEST_LIST_SCHEMA, header, records);
}

function partitionSummaryOf(entries: readonly Entry[]): object[] {
  const months = [...new Set(entries.flatMap(({ month }) => month ?? []))];
  if (months.length === 0) return [];
  const [lower, upper] = [Math.min(...months), Math.max(...months)].map((month) => toBinary('int32', month));
  return [{ contains_null: false, contains_nan: false, lower_bound: lower, upper_bound: upper }];
}
