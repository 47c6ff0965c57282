// What an outside reader of Delta or Iceberg tables has to get right. The expected rows are those of plain tables.
import assert from 'node:assert/strict';
import { comparable } from './comparable.js';
import { readLake, TABLE_KEYS } from './duckdb.js';
import { writeFiles } from './files.js';
import { runJob } from './pipeline.js';
import { NOON, play, sampleInput, song } from './records.js';
import { plainTablesOf } from './small-lake.js';

const ODD_NAME = 'AC/DC 100%: ～😀';
/** In the latest millisecond of its file, and of an id that a double rounds down. */
const LAST_MS = NOON + 123;
export const ODD = {
  'log_data/odd.json': [
    play({ ts: LAST_MS, userId: 2n ** 62n + 1n }),
    play({ ts: LAST_MS, artist: ODD_NAME, firstName: '～' }),
  ],
  'song_data/odd.json': ['～', '😀'].map((id) => song({ song_id: id, artist_id: id, artist_name: ODD_NAME })),
};
const LAST_ID = BigInt(LAST_MS) * 1_000_000n + 1n;

/** As `[table, filter for the readers, the same as a function]`. */
const FILTERS = [
  ['songplays', ['songplay_id', '=', String(LAST_ID)], (row) => row.songplay_id === LAST_ID],
  ['songplays', ['artist_name', '=', ODD_NAME], (row) => row.artist_name === ODD_NAME],
  ['time', ['start_time', '>=', LAST_MS], (row) => row.start_time >= LAST_MS],
  ['time', ['month', '=', 12], (row) => row.month === 12],
  ['users', ['first_name', '=', '～'], (row) => row.first_name === '～'],
  ['songs', ['song_id', '=', '😀'], (row) => row.song_id === '😀'],
];

/**
 * Writes lakes in a place. Each case is `{ title, read, rows }`. `output` is a lake of twelve commits, with the tables `last`.
 * @param firstVersion What the format calls a table's state at commit 1.
 */
export async function readerCases(place, format, firstVersion) {
  const [input, output] = [writeFiles(ODD, await sampleInput()), place.newLocation()];
  const source = await place.upload(input);
  const first = await plainTablesOf(input);
  await runJob({ ...place.flags, input: source, output, formats: format, 'parquet.writer': 'parquetjs-lite' });
  for (let number = 1; number <= 11; number++) {
    const files = { [`log_data/n${number}.json`]: [play({ ts: NOON - number, userId: 100 + number })] };
    writeFiles(files, input);
    await place.upload(writeFiles(files), source);
    await runJob({ ...place.flags, input: source, output });
  }
  const last = await plainTablesOf(input);
  const cases = [];
  const add = (title, lake, table, rows, more) =>
    cases.push({ title, read: { path: `${lake}/${format}/${table}`, ...more }, rows });
  for (const table of Object.keys(TABLE_KEYS)) add(table, output, table, last[table]);
  for (const [table, where, isWanted] of FILTERS) {
    assert.ok(last[table].some(isWanted));
    add(`${table} where ${where.join(' ')}`, output, table, last[table].filter(isWanted), { where });
  }
  add('the first version', output, 'songplays', first.songplays, { version: firstVersion });

  const later = { events: true, columns: ['events.is_get:boolean=flag', 'users.since:timestamp=registration'] };
  const grown = place.newLocation();
  const flagged = await place.upload(
    writeFiles({ 'log_data/a.json': [play({ flag: true, registration: NOON, x: 1 })] }),
  );
  await runJob({ ...place.flags, input: flagged, output: grown, formats: `parquet,${format}` });
  const before = await readLake(await place.download(grown));
  await runJob({ ...place.flags, input: flagged, output: grown, ...later });
  const { events, users } = await readLake(await place.download(grown));
  add('a table that came later', grown, 'events', events);
  add('a column that came later', grown, 'users', users);
  add('a version from before that column', grown, 'users', before.users, { version: firstVersion });

  const empty = place.newLocation();
  const onlyLogs = await place.upload(writeFiles({ 'log_data/a.json': [play()] }));
  await runJob({ ...place.flags, input: onlyLogs, output: empty, formats: format });
  add('an empty table', empty, 'songs', []);
  return { cases, output, last };
}

/** @param found What a reader gave for each case. */
export function assertCases(cases, found) {
  for (const [index, { title, rows }] of cases.entries()) {
    assert.equal(found[index].error, undefined, title);
    assert.deepEqual(comparable(found[index]), comparable(rows), title);
  }
}
