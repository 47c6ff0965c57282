// Reads a Delta table as PROTOCOL.md (delta-io/delta) describes, asserting its rules on the way. DuckDB reads the
// Parquet, and nothing is shared with the job. The quoted names are those of the protocol's sections.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { quote, sql, TABLE_KEYS } from '../duckdb.js';

/** "Actions": the required fields of each. */
const REQUIRED = {
  protocol: { minReaderVersion: 'number', minWriterVersion: 'number' },
  metaData: {
    id: 'string',
    format: 'object',
    schemaString: 'string',
    partitionColumns: 'object',
    configuration: 'object',
  },
  txn: { appId: 'string', version: 'number' },
  add: { path: 'string', partitionValues: 'object', size: 'number', modificationTime: 'number', dataChange: 'boolean' },
  remove: { path: 'string', dataChange: 'boolean' },
  commitInfo: {},
};
/** "Primitive Types", as DuckDB names what a file must hold for each. */
const FILE_TYPES = {
  string: 'VARCHAR',
  long: 'BIGINT',
  integer: 'INTEGER',
  double: 'DOUBLE',
  boolean: 'BOOLEAN',
  // With no zone for the older annotation, which Parquet defines as adjusted to UTC.
  timestamp: 'TIMESTAMP%',
};

export const logOf = (lake, table) => join(lake, 'delta', table, '_delta_log');

export const entryName = (version) => `${String(version).padStart(20, '0')}.json`;

export function readEntry(lake, table, version) {
  const lines = readFileSync(join(logOf(lake, table), entryName(version)), 'utf8')
    .trimEnd()
    .split('\n');
  return lines.map((line) => JSON.parse(line));
}

async function readCheckpoint(path) {
  const rows = await sql(`SELECT to_json(c)::VARCHAR AS json FROM read_parquet(${quote(path)}) c`);
  return rows.map(({ json }) => Object.fromEntries(Object.entries(JSON.parse(json)).filter(([, action]) => action)));
}

/** "Action Reconciliation". */
function apply(state, actions) {
  const paths = actions.flatMap(({ add, remove }) => (add ?? remove)?.path ?? []);
  assert.equal(new Set(paths).size, paths.length, 'a version has at most one action for each path');
  assert.ok(actions.filter(({ metaData }) => metaData).length <= 1, 'a version has at most one metaData');
  for (const action of actions) {
    assert.equal(Object.keys(action).length, 1, 'a line holds one action');
    const [[kind, fields]] = Object.entries(action);
    for (const [name, type] of Object.entries(REQUIRED[kind])) {
      assert.ok(typeof fields[name] === type && fields[name] !== null, `${kind}.${name} is required`);
    }
    if (kind === 'add') state.files.set(fields.path, fields);
    else if (kind === 'remove') state.files.delete(fields.path);
    else state[kind] = fields;
  }
}

/** A table's state at a version, or at its newest; undefined if it has no log. */
export async function snapshotOf(lake, table, wanted, { useCheckpoints = true } = {}) {
  const log = logOf(lake, table);
  const names = existsSync(log) ? readdirSync(log).sort() : [];
  const versionsOf = (shape) => names.filter((name) => shape.test(name)).map((name) => parseInt(name, 10));
  const version = wanted ?? versionsOf(/^\d{20}\.json$/).at(-1);
  if (version === undefined) return undefined;
  const checkpoints = useCheckpoints ? versionsOf(/^\d{20}\.checkpoint\.parquet$/) : [];
  const checkpoint = checkpoints.findLast((found) => found <= version);
  const state = { version, files: new Map() };
  if (checkpoint !== undefined) {
    assert.ok(names.includes(entryName(checkpoint)), '"Metadata Cleanup": the entry of a checkpoint is kept');
    const actions = await readCheckpoint(join(log, entryName(checkpoint).replace('json', 'checkpoint.parquet')));
    assert.ok(!actions.some(({ commitInfo }) => commitInfo));
    apply(state, actions);
  }
  if (names.includes('_last_checkpoint') && useCheckpoints) {
    const last = JSON.parse(readFileSync(join(log, '_last_checkpoint'), 'utf8'));
    assert.ok(checkpoints.includes(last.version) && last.size > 0, '_last_checkpoint names a checkpoint');
  }
  for (let next = (checkpoint ?? -1) + 1; next <= version; next++) apply(state, readEntry(lake, table, next));
  assert.deepEqual(state.protocol, { minReaderVersion: 1, minWriterVersion: 2 });
  assert.match(state.metaData.id, /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/);
  return state;
}

/** "Per-file Statistics": tight bounds. An integer's digits are kept, since JSON.parse would round them. */
function assertStats(add, rows) {
  const stats = JSON.parse(add.stats.replace(/:(\d{16,})(?=[,}])/g, ':"$1"'));
  assert.equal(stats.numRecords, rows.length);
  const order = (a, b) => (typeof a === 'string' ? Buffer.compare(Buffer.from(a), Buffer.from(b)) : a < b ? -1 : 1);
  for (const column of Object.keys(stats.minValues ?? {})) {
    const values = rows.map((row) => row[column]).sort(order);
    const asText = (value) => (column.endsWith('_time') ? new Date(value).toISOString() : String(value));
    assert.deepEqual(
      [stats.minValues[column], stats.maxValues[column]].map(String),
      [values[0], values.at(-1)].map(asText),
    );
    assert.equal(stats.nullCount[column], values.filter((value) => value === null).length);
  }
}

/** A table's rows in the order of its key; undefined if it has no log. */
export async function readDeltaTable(lake, table, version) {
  const state = await snapshotOf(lake, table, version);
  if (!state) return undefined;
  const { partitionColumns, schemaString } = state.metaData;
  const inFiles = JSON.parse(schemaString).fields.filter(({ name }) => !partitionColumns.includes(name));
  const rows = [];
  for (const add of state.files.values()) {
    const path = join(lake, 'delta', table, decodeURIComponent(add.path));
    assert.equal(statSync(path).size, add.size);
    assert.deepEqual(Object.keys(add.partitionValues), partitionColumns);
    const partition = Object.entries(add.partitionValues).map(([name, value]) => `, ${quote(value)}::INT AS ${name}`);
    const types = inFiles.map(({ name, type }) => `typeof("${name}") LIKE ${quote(FILE_TYPES[type])}`);
    // A column of the wrong type gives no rows, which the count in the statistics then shows.
    const found = await sql(
      `SELECT *${partition.join('')} FROM read_parquet(${quote(path)}) WHERE ${types.join(' AND ')}`,
    );
    assertStats(add, found);
    rows.push(...found);
  }
  const key = TABLE_KEYS[table] ?? 'event_time';
  return rows.sort((a, b) => (a[key] < b[key] ? -1 : 1));
}

/** Every table, as `readLake` gives the plain ones. */
export async function readDelta(lake, version) {
  const tables = existsSync(logOf(lake, 'events')) ? { events: await readDeltaTable(lake, 'events', version) } : {};
  for (const table of Object.keys(TABLE_KEYS)) tables[table] = await readDeltaTable(lake, table, version);
  return tables;
}
