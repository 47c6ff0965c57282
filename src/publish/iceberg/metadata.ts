// A table's `vN.metadata.json`. Its properties name the run that wrote it, and hold a checksum of the whole file. Other
// writers copy the properties, so it is the checksum that tells their files from the job's.
import { randomUUID } from 'node:crypto';
import { checksumOf } from '../../identity.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { describeTable } from '../../tables/table.js';
import type { PartitionField } from './avro.js';
import { type IcebergSchema, type IcebergSnapshot, idOfSnapshot, lastUpdatedMs } from './history.js';
import { addressOf, icebergFolder } from './layout.js';
import { FIRST_PARTITION_ID, manifestListKey, partitionFields, type TableAt } from './manifests.js';
import { tagsAt } from './tags.js';

/** As much of the file as the job reads back, from the lake or from a catalogue. */
export interface TableMetadata {
  'table-uuid': string;
  location: string;
  'last-sequence-number': number;
  'last-updated-ms': number;
  'last-column-id': number;
  'current-schema-id': number;
  schemas: IcebergSchema[];
  properties: Record<string, string>;
  refs: Record<string, { 'snapshot-id': number; type: string }>;
  snapshots: SnapshotMetadata[];
  'snapshot-log': Pick<SnapshotMetadata, 'snapshot-id' | 'timestamp-ms'>[];
}

export interface SnapshotMetadata {
  'snapshot-id': number;
  'parent-snapshot-id'?: number;
  'sequence-number': number;
  'timestamp-ms': number;
  'schema-id': number;
  'manifest-list': string;
  summary: Record<string, string>;
}

const CHECKSUM = /(?<="sparkify\.checksum":")[0-9a-f]*/;

export const encodeMetadata = (at: TableAt): Buffer => encodeWithChecksum(buildMetadata(at));

export function buildMetadata(at: TableAt): TableMetadata {
  const { table, state, root } = at;
  const { uuid, schemas, snapshots, updated } = state;
  const schema = schemas.at(-1)!;
  const current = snapshots.at(-1)!;
  const fields = partitionFields(table);
  const nameMapping = schema.fields.map(({ id, name }) => ({ 'field-id': id, names: [name] }));
  const tags = tagsAt(at);
  const ofTags = tags.map((tag) => tag.state.snapshots[0]!);
  const tagRefs = tags.map(
    ({ name }, index) => [name, { 'snapshot-id': idOfSnapshot(ofTags[index]!), type: 'tag' }] as const,
  );
  const schemasOfTags = new Map(tags.flatMap((tag) => tag.state.schemas).map((one) => [one['schema-id'], one]));
  const metadata = {
    ...describeLayout(fields),
    'table-uuid': uuid,
    location: addressOf(root, icebergFolder(table.name)),
    'last-sequence-number': Math.max(current.number, ...ofTags.map(({ number }) => number)),
    'last-updated-ms': lastUpdatedMs(state),
    'last-column-id': Math.max(...[at, ...tags].map((one) => one.table.fieldIds!.last)),
    'current-schema-id': schema['schema-id'],
    schemas: [...schemasOfTags.values(), ...schemas],
    properties: {
      comment: describeTable(table),
      'schema.name-mapping.default': JSON.stringify(nameMapping),
      'write.metadata.metrics.default': 'none',
      // The job expires snapshots itself. This keeps Spark from deleting files, even when it drops the table.
      'gc.enabled': 'false',
      'sparkify.commit': String(updated.number),
      'sparkify.run-id': updated.runId,
      'sparkify.checksum': '',
    },
    'current-snapshot-id': current.number,
    refs: { main: { 'snapshot-id': current.number, type: 'branch' }, ...Object.fromEntries(tagRefs) },
    snapshots: [...tags, at].flatMap(listSnapshots),
    'snapshot-log': snapshots.map(({ number, timestampMs }) => ({
      'snapshot-id': number,
      'timestamp-ms': timestampMs,
    })),
    'metadata-log': [],
  };
  return metadata;
}

/** A table with one column and no rows, by which a catalogue can be tried. */
export function buildEmptyMetadata(location: string): TableMetadata {
  const metadata = {
    ...describeLayout([]),
    'table-uuid': randomUUID(),
    location,
    'last-sequence-number': 0,
    'last-updated-ms': Date.now(),
    'last-column-id': 1,
    'current-schema-id': 0,
    schemas: [
      {
        type: 'struct' as const,
        'schema-id': 0,
        fields: [{ id: 1, name: 'value', required: false, type: 'int', doc: 'Unused' }],
      },
    ],
    properties: {},
    refs: {},
    snapshots: [],
    'snapshot-log': [],
  };
  return metadata;
}

const describeLayout = (fields: PartitionField[]): object => ({
  'format-version': 2,
  'default-spec-id': 0,
  'partition-specs': [{ 'spec-id': 0, fields }],
  'last-partition-id': FIRST_PARTITION_ID + fields.length - 1,
  'default-sort-order-id': 0,
  'sort-orders': [{ 'order-id': 0, fields: [] }],
});

function listSnapshots(at: TableAt): SnapshotMetadata[] {
  return at.state.snapshots.map((snapshot) => ({
    'snapshot-id': idOfSnapshot(snapshot),
    'parent-snapshot-id': snapshot.parent,
    'sequence-number': snapshot.number,
    'timestamp-ms': snapshot.timestampMs,
    'schema-id': snapshot.schemaId,
    'manifest-list': addressOf(at.root, manifestListKey(at, snapshot)),
    summary: summarize(snapshot),
  }));
}

/** The same table with only its current snapshot, which is the last. */
export function encodeWithoutHistory(metadata: TableMetadata): Buffer {
  const snapshots = metadata.snapshots.slice(-1);
  return encodeWithChecksum({
    ...metadata,
    refs: { main: metadata.refs.main },
    snapshots,
    'snapshot-log': metadata['snapshot-log'].slice(-1),
  });
}

function encodeWithChecksum(metadata: object): Buffer {
  const json = JSON.stringify(metadata).replace(CHECKSUM, '');
  return Buffer.from(json.replace(CHECKSUM, checksumOf(json)));
}

function summarize({ number, runId, cause, added, deleted, total }: IcebergSnapshot): Record<string, string> {
  const changes = added.files === 0 ? 'delete' : 'overwrite';
  const summary = {
    operation: deleted.files === 0 ? 'append' : changes,
    'sparkify.commit': number,
    'sparkify.run-id': runId,
    'sparkify.cause': cause,
    'added-data-files': added.files,
    'added-records': added.rows,
    'added-files-size': added.bytes,
    'deleted-data-files': deleted.files,
    'deleted-records': deleted.rows,
    'removed-files-size': deleted.bytes,
    'total-data-files': total.files,
    'total-records': total.rows,
    'total-files-size': total.bytes,
    'total-delete-files': 0,
    'total-position-deletes': 0,
    'total-equality-deletes': 0,
  };
  return Object.fromEntries(Object.entries(summary).map(([key, value]) => [key, String(value)]));
}

/** Undefined for a file that is missing, damaged or another writer's. */
export function decodeOwnMetadata(bytes: Buffer | undefined): TableMetadata | undefined {
  const json = bytes?.toString() ?? '';
  const isWhole = CHECKSUM.exec(json)?.[0] === checksumOf(json.replace(CHECKSUM, ''));
  return isWhole ? (JSON.parse(json) as TableMetadata) : undefined;
}

/** The address of the lake for which a table's current metadata was written. Undefined if the bytes are not that file. */
export function rootInMetadata(bytes: Buffer | undefined, commit: Commit, table: string): string | undefined {
  const { updated } = commit.iceberg!.tables[table]!;
  const metadata = decodeOwnMetadata(bytes);
  const { 'sparkify.commit': number, 'sparkify.run-id': runId } = metadata?.properties ?? {};
  const isCurrent = number === String(updated.number) && runId === updated.runId;
  return isCurrent ? metadata!.location.slice(0, -`/${icebergFolder(table)}`.length) : undefined;
}

/** The N of the `vN.metadata.json` that a commit has for a table, or 0. */
export const metadataVersion = (commit: Commit | undefined, table: string): number =>
  commit?.iceberg?.tables[table]?.metadataFiles.at(-1)!.version ?? 0;
