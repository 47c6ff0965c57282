// What the tests of this folder share: days of plays, and a lake that is run as a scheduler would run it.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { readStatus } from '#src/history/status.js';
import { daysLater } from '../support/clock.js';
import { readTable } from '../support/duckdb.js';
import { filesThatMention, startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { runJob } from '../support/pipeline.js';
import { DAY_MS, play, song } from '../support/records.js';

export const FIRST_DAY_MS = Date.UTC(2019, 2, 4);
export const HOUR_MS = 3_600_000;
export const SONGS = { 'song_data/catalogue.json': [song()] };
/** The byte-order mark keeps them UTF-8 under `--legacy-encoding`. */
export const MARKED_SONGS = { 'song_data/catalogue.json': `\ufeff${JSON.stringify(song())}` };
export const ALL_FORMATS = { formats: 'parquet,delta,iceberg' };
/** A log of twenty plays is then read in about five pieces. */
export const IN_PIECES = { 'tuning.sliceBytes': 1200 };

/** Plays by five users, spread evenly over a day. `changes` is an object, or a function of the play's index. */
export const day = (number, count = 20, changes = {}) =>
  Array.from({ length: count }, (_, index) =>
    play({
      ts: FIRST_DAY_MS + number * DAY_MS + Math.floor(((index + 0.9) * DAY_MS) / count) + 7,
      userId: String(1 + (index % 5)),
      sessionId: 1000 + number,
      itemInSession: index,
      length: 201.53,
      ...(typeof changes === 'function' ? changes(index) : changes),
    }),
  );

export const visit = (changes) => play({ page: 'Home', song: null, artist: null, length: null, ...changes });

export const log = (name) => `log_data/${name}.json`;

export const shifted = (events, ms) => events.map((event) => ({ ...event, ts: event.ts + ms }));

export const through32Bits = (events) => events.map((event) => ({ ...event, length: Math.fround(event.length) }));

export const withKeyRenamed = (records, from, to) =>
  records.map(({ [from]: value, ...others }) => ({ ...others, [to]: value }));

/** One object, whose records are found only with `--records-at shipment.entries`. */
export const envelope = (records) => `${JSON.stringify({ exporter: 'relay', shipment: { entries: records } })}\n`;

/** Runs `action` with the clock within half a day of a date. */
export const on = (date, action) => daysLater(Math.round((Date.parse(date) - Date.now()) / DAY_MS), action);

export const failedChecks = ({ checks }) => checks.filter(({ status }) => status === 'failed').map(({ name }) => name);

/** Asserts that a run is refused, and that a check is among the reasons. Resolves to the error. */
export async function refusedBy(check, running) {
  const error = await running.then(
    ({ warnings }) => assert.fail(`The run was published, where ${check} should refuse it. ${warnings.join(' ')}`),
    (thrown) => thrown,
  );
  assert.equal(error.exitCode, 3, error.stack);
  assert.ok(error.message.includes(`The check ${check} failed`), error.message);
  return error;
}

/** An input with one song and some logs, and a lake that has not been run. */
export async function newLake(files) {
  const nights = await startNights(ON_DISK, { ...SONGS, ...files });
  return Object.assign(nights, {
    /** Writes some files, and runs with nothing but the lake's location and `flags`. */
    async night(more = {}, flags = {}) {
      await nights.write(more);
      return runJob({ output: nights.job.output, ...flags });
    },
    status: async () => readStatus(await nights.lake()),
    table: (name) => readTable(nights.job.output, name),
    traces: (pattern) => filesThatMention(nights.job.output, pattern),
    /** Asserts that songplays has a row for each of these plays, and no other. */
    async assertPlays(...lists) {
      const found = (await nights.table('songplays')).map((row) => `${row.start_time} ${row.user_id}`).sort();
      const wanted = lists.flat().map(({ ts, userId }) => `${ts} ${userId || null}`);
      assert.equal(found.length, wanted.length, 'the number of plays');
      assert.ok(isDeepStrictEqual(found, wanted.sort()), 'The plays have other times or users.');
    },
  });
}

/** The same after its first run. */
export async function loadedLake(files = { [log(0)]: day(0) }, flags = {}) {
  const lake = await newLake(files);
  await lake.run(flags);
  return lake;
}
