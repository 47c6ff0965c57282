import assert from 'node:assert/strict';
import { weekdayOf, weekOf } from '#src/tables/calendar.js';
import { folderName } from '#src/tables/table.js';
import { sql } from '../support/duckdb.js';

describe('partition folders', () => {
  for (const [value, folder] of [
    ['AC/DC', 'AC%2FDC'],
    ['"#%\'*:=?\\{[]^\x7f\n', '%22%23%25%27%2A%3A%3D%3F%5C%7B%5B%5D%5E%7F%0A'],
    ['Björk & co. }+', 'Björk & co. }+'],
    ['../..', '..%2F..'],
    [null, '__HIVE_DEFAULT_PARTITION__'],
    ['Null', '%4Eull'],
  ]) {
    it(`write ${JSON.stringify(value)} as ${folder}`, () => assert.equal(folderName('a', value), `a=${folder}`));
  }
});

describe('the calendar', () => {
  it("agrees with DuckDB on every day's ISO week and weekday for 30 years", async () => {
    const days = await sql(
      "SELECT d AS ms, week(d) AS week, isodow(d) AS weekday FROM range(TIMESTAMP '1999-12-20 23:59:59', TIMESTAMP '2030-01-10', INTERVAL 1 DAY) t(d)",
    );
    assert.deepEqual(
      days.map(({ ms }) => ({ ms, week: weekOf(ms), weekday: weekdayOf(ms) })),
      days,
    );
  });
});
