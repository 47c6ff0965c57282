// What a REST catalogue has to be told, so that its metadata of a table says what the lake's own does. It does no I/O.
import type { IcebergSchema } from '../../iceberg/history.js';
import type { SnapshotMetadata, TableMetadata } from '../../iceberg/metadata.js';

/** One table's part of a commit, as the REST specification has it. */
export interface TableChanges {
  requirements: object[];
  updates: object[];
}

const TOLERATED_SKEW_MS = 30_000;

/** No update can renumber a snapshot. That is needed once the lake has lost commits, or has made a table anew. */
export function canFollow(stored: TableMetadata, wanted: TableMetadata): boolean {
  const referenced = Object.values(wanted.refs).map((ref) => ref['snapshot-id']);
  const fits = (snapshot: SnapshotMetadata): boolean => {
    const known = findSnapshot(stored, snapshot['snapshot-id']);
    if (known) return known['manifest-list'] === snapshot['manifest-list'];
    // An old snapshot that the catalogue has expired by itself stays out.
    return canAdd(stored, snapshot) || !referenced.includes(snapshot['snapshot-id']);
  };
  return stored['table-uuid'] === wanted['table-uuid'] && wanted.snapshots.every(fits);
}

const canAdd = (stored: TableMetadata, snapshot: SnapshotMetadata): boolean =>
  snapshot['sequence-number'] > stored['last-sequence-number'];

/** A catalogue refuses a time that lies over a minute after its own clock, or takes it and refuses later commits. */
export function withoutFutureTimes(metadata: TableMetadata, nowMs: number): TableMetadata {
  const limit = (ms: number): number => (ms > nowMs + TOLERATED_SKEW_MS ? nowMs : ms);
  const limitEach = <T extends { 'timestamp-ms': number }>(entries: readonly T[]): T[] =>
    entries.map((entry) => ({ ...entry, 'timestamp-ms': limit(entry['timestamp-ms']) }));
  return {
    ...metadata,
    'last-updated-ms': limit(metadata['last-updated-ms']),
    snapshots: limitEach(metadata.snapshots),
    'snapshot-log': limitEach(metadata['snapshot-log']),
  };
}

const findSnapshot = ({ snapshots }: TableMetadata, id: number): SnapshotMetadata | undefined =>
  snapshots.find((snapshot) => snapshot['snapshot-id'] === id);

/** It has no update for a table that is up to date. The properties and refs that others have added stay. */
export function listChanges(stored: TableMetadata, wanted: TableMetadata): TableChanges {
  const schemas = new StoredSchemas(stored, wanted);
  // Some catalogues refuse a snapshot that is older than their last update, as one is after an outage or for a tag.
  let earliestMs = stored['last-updated-ms'];
  // Of two with one sequence number, only the later may be without a parent, as a tag's is.
  const arriving = wanted.snapshots
    .filter((snapshot) => canAdd(stored, snapshot))
    .sort((a, b) => a['sequence-number'] - b['sequence-number'] || a['snapshot-id'] - b['snapshot-id'])
    .map((snapshot) => {
      earliestMs = Math.max(earliestMs, snapshot['timestamp-ms']);
      return { ...snapshot, 'timestamp-ms': earliestMs, 'schema-id': schemas.findOrAdd(snapshot['schema-id']) };
    });
  const currentSchema = schemas.findOrAdd(wanted['current-schema-id']);
  const leaving = stored.snapshots.map((snapshot) => snapshot['snapshot-id']).filter((id) => !findSnapshot(wanted, id));
  const movedRefs = Object.entries(wanted.refs).filter(
    ([name, ref]) => stored.refs[name]?.['snapshot-id'] !== ref['snapshot-id'],
  );
  const lostRefs = Object.keys(stored.refs).filter(
    (name) => !Object.hasOwn(wanted.refs, name) && leaving.includes(stored.refs[name]!['snapshot-id']),
  );
  const properties = Object.entries(wanted.properties).filter(([name, value]) => stored.properties[name] !== value);

  const guardedRefs = new Set(['main', ...movedRefs.map(([name]) => name), ...lostRefs]);
  return {
    requirements: [
      { type: 'assert-table-uuid', uuid: stored['table-uuid'] },
      { type: 'assert-current-schema-id', 'current-schema-id': stored['current-schema-id'] },
      { type: 'assert-last-assigned-field-id', 'last-assigned-field-id': stored['last-column-id'] },
      ...[...guardedRefs].map((ref) => ({
        type: 'assert-ref-snapshot-id',
        ref,
        'snapshot-id': stored.refs[ref]?.['snapshot-id'] ?? null,
      })),
    ],
    updates: [
      ...schemas.updates,
      ...(currentSchema === stored['current-schema-id']
        ? []
        : [{ action: 'set-current-schema', 'schema-id': currentSchema }]),
      ...arriving.map((snapshot) => ({ action: 'add-snapshot', snapshot })),
      ...movedRefs.map(([name, ref]) => ({ action: 'set-snapshot-ref', 'ref-name': name, ...ref })),
      ...lostRefs.map((name) => ({ action: 'remove-snapshot-ref', 'ref-name': name })),
      // Older servers take one id in each.
      ...leaving.map((id) => ({ action: 'remove-snapshots', 'snapshot-ids': [id] })),
      ...(properties.length > 0 ? [{ action: 'set-properties', updates: Object.fromEntries(properties) }] : []),
    ],
  };
}

/** A catalogue numbers schemas itself: one that it has keeps its id, and a new one gets the next. */
class StoredSchemas {
  readonly updates: object[] = [];
  readonly #schemas: IcebergSchema[];

  constructor(
    private readonly stored: TableMetadata,
    private readonly wanted: TableMetadata,
  ) {
    // The current one comes first, in case another has the same fields.
    const isCurrent = (schema: IcebergSchema): number => Number(schema['schema-id'] === stored['current-schema-id']);
    this.#schemas = stored.schemas.toSorted((a, b) => isCurrent(b) - isCurrent(a));
  }

  /** The catalogue's id for one of the lake's. */
  findOrAdd(ownId: number): number {
    const own = this.wanted.schemas.find((schema) => schema['schema-id'] === ownId)!;
    const describe = ({ fields }: IcebergSchema): string =>
      JSON.stringify(fields.map(({ id, name, type, required, doc }) => [id, name, type, required, doc]));
    const known = this.#schemas.find((schema) => describe(schema) === describe(own));
    if (known) return known['schema-id'];
    const schema = { ...own, 'schema-id': Math.max(...this.#schemas.map((one) => one['schema-id'])) + 1 };
    const lastColumnId = Math.max(this.stored['last-column-id'], this.wanted['last-column-id']);
    this.#schemas.push(schema);
    this.updates.push({ action: 'add-schema', schema, 'last-column-id': lastColumnId });
    return schema['schema-id'];
  }
}
