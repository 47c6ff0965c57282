import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { drainTopics, rebuildClean } from '#src/drain/drain.js';
import { newDrainReport } from '#src/telemetry/report.js';
import { quote, sql } from './duckdb.js';
import { interceptedStores, readJsonLines, SILENT } from './pipeline.js';

export const TOPICS = ['page_view_events', 'listen_events', 'auth_events'];

export const message = (changes) =>
  JSON.stringify({
    artist: 'Zoë',
    song: 'Harbour Light',
    duration: 201.5,
    ts: Date.UTC(2023, 11, 24, 17, 18, 39, 902),
    sessionId: 1,
    auth: 'Logged In',
    level: 'paid',
    itemInSession: 7,
    city: 'Boston',
    zip: '02134',
    state: 'MA',
    userAgent: '"UA, 1"',
    lon: -71.1,
    lat: 42.35,
    userId: 730,
    lastName: 'Quinn',
    firstName: 'Ada',
    gender: 'F',
    registration: 1703420928902,
    ...changes,
  });

/** Messages told apart by their sessionId. */
export const messages = (count, first = 0) =>
  Array.from({ length: count }, (_, index) => message({ sessionId: first + index }));

export const lines = (values) => values.map((value) => `${value}\n`).join('');

/** A value as a Schema Registry serializer sends it: a zero byte and the schema's id come first. */
export const framed = (value) => Buffer.concat([Buffer.of(0, 0, 0, 0, 7), Buffer.from(value)]);

/** For work in this process. `around(call, proceed)` stands before every store operation. */
export function drainContext({ from = '', raw, clean }, { flags, around } = {}) {
  const places = { 'drain.from': from, 'drain.raw': raw, 'drain.clean': clean };
  const settings = loadSettings({ flags: { ...places, 'lock.expirySeconds': 1, ...flags } });
  return { settings, stores: interceptedStores(settings, around), log: SILENT, signal: new AbortController().signal };
}

/** One drain in this process. Resolves to its report; an error carries the report too. */
export async function drainJob(places, { isRebuild, ...options } = {}) {
  const report = newDrainReport();
  try {
    await (isRebuild ? rebuildClean : drainTopics)({ ...drainContext(places, options), report });
    return report;
  } catch (error) {
    throw Object.assign(error, { report });
  }
}

/** A topic's rows as DuckDB reads them, all as text. */
export const readCsv = (folder, topic, columns = '*') =>
  sql(
    `SELECT ${columns} FROM read_csv(${quote(join(folder, topic, '**/*.csv'))}, all_varchar = true, header = true, allow_quoted_nulls = false)`,
  );

export async function readRaw(raw, topic) {
  // DuckDB's Node client drops a byte-order mark from the start of a text, so each value gets a dot in front.
  const rows = await readCsv(raw, topic, "* REPLACE ('.' || ifnull(value, '') AS value)");
  const valueOf = ({ encoding, value }) => (encoding === 'null' ? null : Buffer.from(value.slice(1), encoding));
  return rows
    .map((row) => ({ partition: Number(row.partition), offset: Number(row.offset), value: valueOf(row) }))
    .sort((a, b) => a.partition - b.partition || a.offset - b.offset);
}

export function readRejects(raw) {
  const folder = join(raw, '_sparkify/drain-rejects');
  return readJsonLines(existsSync(folder) && folder);
}

/** Each of the values is in raw once, at an offset of its own, and in clean or the rejects once. */
export async function assertExactlyOnce(raw, clean, topic, values) {
  const rows = await readRaw(raw, topic);
  const placeOf = ({ partition, offset }) => `${partition}:${offset}`;
  assert.deepEqual(rows.map(({ value }) => String(value)).sort(), values.map(String).sort());
  assert.equal(new Set(rows.map(placeOf)).size, rows.length);
  const rejected = readRejects(raw).map(placeOf);
  const sessions = rows
    .filter((row) => !rejected.includes(placeOf(row)))
    .map(({ value }) => String(JSON.parse(value).sessionId));
  assert.deepEqual((await readCsv(clean, topic)).map((row) => row.session_id).sort(), sessions.sort());
  assert.equal(sessions.length + rejected.length, values.length);
}

/** The counts of the real eventsim data. */
export async function assertEventsim(clean) {
  const [views, listens, auths] = await Promise.all(TOPICS.map((topic) => readCsv(clean, topic)));
  const guests = auths.filter((row) => row.user_id === '-404');
  assert.deepEqual(
    [auths, listens, views, guests, auths.filter((row) => row.zip.startsWith('0'))].map(({ length }) => length),
    [10_000, 943, 92, 1352, 660],
  );
}
