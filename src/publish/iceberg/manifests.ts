// A snapshot's manifests, and its list of them. `verify` compares the stored files with these bytes.
import { groupBy } from '../../collections.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { type ColumnType, type Table, timeColumnOf } from '../../tables/table.js';
import type { TableSize } from '../../telemetry/run-report.js';
import { filesBelow, sizeOfFiles } from '../format.js';
import { encodeAvro, MANIFEST_LIST_SCHEMA, manifestSchema, type PartitionField } from './avro.js';
import { fieldIdOf, type IcebergSnapshot, type IcebergTable, idOfSnapshot } from './history.js';
import { addressOf, avroEnding, avroName, dataFolder, metadataFolder } from './layout.js';

export const STATUS = { existing: 0, added: 1, deleted: 2 } as const;
/** Partition fields are numbered from here. */
export const FIRST_PARTITION_ID = 1000;

/** One table as a commit has it, for readers that find the lake at `root`. */
export interface TableAt {
  commit: Commit;
  table: Table;
  state: IcebergTable;
  root: string;
}

type Entry = IcebergTable['deletedFiles'][number] & { status: number; bounds?: string };

interface Manifest {
  key: string;
  /** The snapshot that wrote it. */
  number: number;
  entries: Entry[];
}

export function tableAt(commit: Commit, name: string, root: string): TableAt {
  const table = commit.schema.tables.find((candidate) => candidate.name === name)!;
  return { commit, table, state: commit.iceberg!.tables[name]!, root };
}

export function partitionFields(table: Table): PartitionField[] {
  const time = timeColumnOf(table);
  if (!time) return [];
  // No column can have this name.
  const name = 'partition_month';
  return [{ 'source-id': fieldIdOf(table, time.name), 'field-id': FIRST_PARTITION_ID, name, transform: 'month' }];
}

const avroKey = ({ table, root }: TableAt, name: string): string =>
  `${metadataFolder(table.name)}/${name}${avroEnding(root)}`;

export const manifestListKey = (at: TableAt, snapshot: IcebergSnapshot): string =>
  avroKey(at, avroName(snapshot, snapshot.tagId ? `list-${snapshot.tagId}` : 'list'));

/** No reader of rows needs this manifest. It is for those that follow a table's changes, and no later snapshot has it. */
const deletionsKey = (at: TableAt, snapshot: IcebergSnapshot): string => avroKey(at, avroName(snapshot, 'deleted'));

/** The manifests and manifest lists of all a table's snapshots. */
export function retainedAvroKeys(at: TableAt): string[] {
  const { snapshots, manifests } = at.state;
  const names = [...manifests.map(({ name }) => name), ...snapshots.slice(1).flatMap(({ replaced }) => replaced)];
  return [
    ...names.map((name) => avroKey(at, name)),
    ...snapshots.filter(({ deleted }) => deleted.files > 0).map((snapshot) => deletionsKey(at, snapshot)),
    ...snapshots.map((snapshot) => manifestListKey(at, snapshot)),
  ];
}

/**
 * The files of a table's current snapshot, each after those that it names.
 *
 * @param sizes Of the files that need not be encoded, by key. It gains the others.
 */
export async function* encodeSnapshot(at: TableAt, sizes: Map<string, number>): AsyncIterable<[string, Buffer]> {
  const sized = (key: string, bytes: Buffer): [string, Buffer] => {
    sizes.set(key, bytes.length);
    return [key, bytes];
  };
  const manifests = currentManifests(at);
  for (const manifest of manifests) {
    if (!sizes.has(manifest.key)) yield sized(manifest.key, await encodeManifest(at, manifest));
  }
  const listKey = manifestListKey(at, at.state.snapshots.at(-1)!);
  if (!sizes.has(listKey)) yield sized(listKey, await encodeManifestList(at, manifests, sizes));
}

function currentManifests(at: TableAt): Manifest[] {
  const { commit, table, state } = at;
  const files = filesBelow(dataFolder(table.name), commit.parts).sort((a, b) => (a.path < b.path ? -1 : 1));
  const snapshot = state.snapshots.at(-1)!;
  // A tag has one manifest, which adds all its files.
  const byMonth = groupBy(files, ({ iceberg }) => (snapshot.tagId ? undefined : iceberg!.month));
  const manifests = state.manifests.map(({ name, number, month }): Manifest => {
    const entries = byMonth.get(month)!.map(({ path, rows, bytes, iceberg }) => {
      // A file joins its table in the commit that it is named after.
      const status = snapshot.tagId || commitOfFile(path) === number ? STATUS.added : STATUS.existing;
      return { path, rows, bytes, status, ...iceberg };
    });
    return { key: avroKey(at, name), number, entries };
  });
  const entries = state.deletedFiles.map((file) => ({ ...file, status: STATUS.deleted }));
  if (entries.length > 0) manifests.push({ key: deletionsKey(at, snapshot), number: snapshot.number, entries });
  return manifests;
}

function encodeManifest({ table, state, root }: TableAt, { number, entries }: Manifest): Promise<Buffer> {
  const schema = state.schemas.at(-1)!;
  const partitioning = partitionFields(table);
  const { tagId } = state.snapshots.at(-1)!;
  const records = entries.map(({ path, rows, bytes, month, status, bounds }) => ({
    status,
    snapshot_id: tagId ?? (status === STATUS.deleted ? number : commitOfFile(path)),
    sequence_number: tagId ? number : commitOfFile(path),
    file_sequence_number: tagId ? number : commitOfFile(path),
    data_file: {
      content: 0,
      file_path: addressOf(root, path),
      file_format: 'PARQUET',
      partition: Object.fromEntries(partitioning.map(({ name }) => [name, month])),
      record_count: rows,
      file_size_in_bytes: bytes,
      ...(bounds && boundedMetrics(table, bounds)),
      // An empty map says that nothing is known, as null does. But pyiceberg cannot list an entry that has null.
      column_sizes: [],
      value_counts: [],
      nan_value_counts: [],
    },
  }));
  const header = {
    schema: JSON.stringify(schema),
    'schema-id': schema['schema-id'],
    'partition-spec': JSON.stringify(partitioning),
    'partition-spec-id': 0,
    'format-version': 2,
    content: 'data',
  };
  return encodeAvro(manifestSchema(partitioning, state.snapshots.at(-1)!.hasAllMetrics ?? false), header, records);
}

function boundedMetrics(table: Table, bounds: string): object {
  const bounded = (JSON.parse(bounds) as [string, string, string][]).map(([name, lowest, highest]) => {
    const { type } = table.columns.find((column) => column.name === name)!;
    return { key: fieldIdOf(table, name), lower: toBinary(type, lowest), upper: toBinary(type, highest) };
  });
  return {
    null_value_counts: bounded.map(({ key }) => ({ key, value: 0 })),
    lower_bounds: bounded.map(({ key, lower }) => ({ key, value: lower })),
    upper_bounds: bounded.map(({ key, upper }) => ({ key, value: upper })),
  };
}

/** For the types of the columns that have bounds: text as UTF-8, and numbers and microseconds with the low byte first. */
function toBinary(type: ColumnType, value: string | number): Buffer {
  if (type === 'string') return Buffer.from(String(value));
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt(value) * (type === 'timestamp' ? 1000n : 1n));
  return type === 'int32' ? bytes.subarray(0, 4) : bytes;
}

function encodeManifestList(
  { state, root }: TableAt,
  manifests: Manifest[],
  sizes: Map<string, number>,
): Promise<Buffer> {
  const snapshot = state.snapshots.at(-1)!;
  const records = manifests.map(({ key, number, entries }) => {
    const sizeOf = (status: number): TableSize => sizeOfFiles(entries.filter((entry) => entry.status === status));
    const added = sizeOf(STATUS.added);
    const existing = sizeOf(STATUS.existing);
    const deleted = sizeOf(STATUS.deleted);
    const live = entries.filter(({ status }) => status !== STATUS.deleted);
    return {
      manifest_path: addressOf(root, key),
      manifest_length: sizes.get(key),
      partition_spec_id: 0,
      content: 0,
      sequence_number: number,
      min_sequence_number: snapshot.tagId
        ? number
        : live.reduce((lowest, { path }) => Math.min(lowest, commitOfFile(path)!), number),
      added_snapshot_id: snapshot.tagId ?? number,
      added_files_count: added.files,
      existing_files_count: existing.files,
      deleted_files_count: deleted.files,
      added_rows_count: added.rows,
      existing_rows_count: existing.rows,
      deleted_rows_count: deleted.rows,
      partitions: summarizeMonths(entries),
    };
  });
  const { number, parent = 'null' } = snapshot;
  const header = {
    'snapshot-id': idOfSnapshot(snapshot),
    'parent-snapshot-id': parent,
    'sequence-number': number,
    'format-version': 2,
  };
  return encodeAvro(MANIFEST_LIST_SCHEMA, header, records);
}

function summarizeMonths(entries: readonly Entry[]): object[] {
  const months = [...new Set(entries.flatMap(({ month }) => month ?? []))];
  if (months.length === 0) return [];
  const [lower, upper] = [Math.min(...months), Math.max(...months)].map((month) => toBinary('int32', month));
  return [{ contains_null: false, contains_nan: false, lower_bound: lower, upper_bound: upper }];
}
