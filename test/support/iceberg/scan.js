// Reads an Iceberg table as its specification describes, asserting the rules on the way. DuckDB reads the Parquet, and
// nothing but the Avro library is shared with the job.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import avro from 'avsc';
import { quote, sql, TABLE_KEYS } from '../duckdb.js';

const [ADDED, DELETED] = [1, 2];

const order = (a, b) => (typeof a === 'string' ? Buffer.compare(Buffer.from(a), Buffer.from(b)) : a < b ? -1 : 1);

export const metadataFolderOf = (lake, table) => join(lake, 'iceberg', table, 'metadata');

export const hintOf = (lake, table) => Number(readFileSync(join(metadataFolderOf(lake, table), 'version-hint.text')));

export const metadataOf = (lake, table) =>
  JSON.parse(readFileSync(join(metadataFolderOf(lake, table), `v${hintOf(lake, table)}.metadata.json`)));

/** The lake may be a download, so an address counts from the table's own. */
function pathOf(lake, table, { location }, address) {
  assert.ok(address.startsWith(`${location}/`), `${address} lies outside ${location}`);
  return join(lake, 'iceberg', table, address.slice(location.length));
}

/** A snapshot, or else the current one, with its manifests and their entries. */
export async function snapshotOf(lake, table, id) {
  const metadata = metadataOf(lake, table);
  const snapshot = metadata.snapshots.find((found) => found['snapshot-id'] === (id ?? metadata['current-snapshot-id']));
  const local = (address) => pathOf(lake, table, metadata, address);
  const manifests = await avro.createFileDecoder(local(snapshot['manifest-list'])).toArray();
  for (const manifest of manifests) {
    assert.equal(statSync(local(manifest.manifest_path)).size, manifest.manifest_length);
    manifest.entries = await avro.createFileDecoder(local(manifest.manifest_path)).toArray();
    for (const [status, name] of ['existing', 'added', 'deleted'].entries())
      assert.equal(manifest.entries.filter((entry) => entry.status === status).length, manifest[`${name}_files_count`]);
  }
  const entries = manifests.flatMap((manifest) => manifest.entries);
  const ofThis = (status) =>
    entries.filter((entry) => entry.status === status && entry.snapshot_id === snapshot['snapshot-id']).length;
  const { summary } = snapshot;
  assert.deepEqual(
    [ofThis(ADDED), ofThis(DELETED)],
    [summary['added-data-files'], summary['deleted-data-files']].map(Number),
  );
  const { fields } = metadata.schemas.find((schema) => schema['schema-id'] === snapshot['schema-id']);
  const files = entries
    .filter(({ status }) => status !== DELETED)
    .map(({ data_file: file }) => ({ ...file, path: local(file.file_path) }));
  return { summary, manifests, fields, files, partitionFields: metadata['partition-specs'][0].fields };
}

function decodeBound(type, bytes) {
  if (type === 'string') return bytes.toString();
  if (type === 'int') return String(bytes.readInt32LE());
  return String(bytes.readBigInt64LE() / (type === 'timestamptz' ? 1000n : 1n));
}

async function readDataFile({ fields, partitionFields }, file) {
  const inFile = await sql(`SELECT field_id, name, converted_type FROM parquet_schema(${quote(file.path)}) OFFSET 1`);
  assert.deepEqual(
    inFile.map(({ field_id, name, converted_type }) => [field_id, name, converted_type === 'TIMESTAMP_MICROS']),
    fields.map(({ id, name, type }) => [id, name, type === 'timestamptz']),
  );
  const rows = await sql(`FROM read_parquet(${quote(file.path)}, hive_partitioning = false)`);
  assert.equal(rows.length, file.record_count);

  for (const [index, { key }] of file.lower_bounds.entries()) {
    const { name, type } = fields.find(({ id }) => id === key);
    const values = rows.map((row) => row[name]).sort(order);
    const bounds = [file.lower_bounds, file.upper_bounds].map((all) => decodeBound(type, all[index].value));
    assert.deepEqual(bounds, [values[0], values.at(-1)].map(String), `the bounds of ${name}`);
  }
  for (const partition of partitionFields) {
    const { name } = fields.find(({ id }) => id === partition['source-id']);
    const monthsOf = (date) => (date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth();
    assert.deepEqual([...new Set(rows.map((row) => monthsOf(new Date(row[name]))))], [file.partition[partition.name]]);
  }
  return rows;
}

/** A table's rows in the order of its key. */
export async function readIcebergTable(lake, table, id) {
  const snapshot = await snapshotOf(lake, table, id);
  const rows = [];
  for (const file of snapshot.files) rows.push(...(await readDataFile(snapshot, file)));
  assert.equal(String(rows.length), snapshot.summary['total-records']);
  const key = TABLE_KEYS[table] ?? 'event_time';
  return rows.sort((a, b) => order(a[key], b[key]));
}

/** Every table, as `readLake` gives the plain ones. @param ref A tag, or the branch. */
export async function readIceberg(lake, ref = 'main') {
  const hasEvents = existsSync(join(metadataFolderOf(lake, 'events'), 'version-hint.text'));
  const read = (table) => readIcebergTable(lake, table, metadataOf(lake, table).refs[ref]['snapshot-id']);
  const tables = hasEvents && metadataOf(lake, 'events').refs[ref] ? { events: await read('events') } : {};
  for (const table of Object.keys(TABLE_KEYS)) tables[table] = await read(table);
  return tables;
}
