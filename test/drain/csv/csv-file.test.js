import assert from 'node:assert/strict';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { CsvFile } from '#src/drain/csv/csv-file.js';

const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...'a",\r\né😀') }),
  // Long enough to cross from one chunk into the next, at the most bytes that a character can take.
  fc.tuple(fc.constantFrom(...'a"€'), fc.nat(5000)).map(([letter, count]) => letter.repeat(count)),
);
const nearPowerOfTen = fc.tuple(fc.nat(16), fc.integer({ min: -1, max: 1 })).map(([power, step]) => 10 ** power + step);
const number = fc.oneof(nearPowerOfTen, fc.maxSafeInteger(), fc.double({ noNaN: true }), fc.bigInt());

/** How each kind of cell is written, and what a reader should find. */
const cell = fc.oneof(
  text.map((value) => ['text', value, value]),
  text.map((value) => ['quoted', Buffer.from(value), value]),
  number.map((value) => ['number', value, String(value)]),
  fc.integer({ min: 0, max: Date.UTC(10_000, 0) - 1 }).map((ms) => ['time', ms, new Date(ms).toISOString()]),
);

describe('a CSV file', () => {
  it('gives another reader every cell back', () => {
    fc.assert(
      fc.property(fc.array(fc.array(cell, { minLength: 2 })), (rows) => {
        const file = new CsvFile();
        for (const row of rows) {
          for (const [kind, value] of row) file[kind](value);
          file.endRow();
        }
        assert.deepEqual(
          parse(Buffer.from(file.content()), { relax_column_count: true, record_delimiter: '\r\n' }),
          rows.map((row) => row.map(([, , found]) => found)),
        );
      }),
      { numRuns: 500 },
    );
  });

  it('ends a row well wherever in a chunk that falls', () => {
    for (let length = 4050; length < 4100; length++) {
      const file = new CsvFile();
      file.text('a'.repeat(length));
      for (const write of [() => file.text('é'), () => file.quoted(Buffer.from('"')), () => file.time(0)]) {
        write();
        file.endRow();
      }
      assert.equal(
        Buffer.from(file.content()).toString(),
        `${'a'.repeat(length)},é\r\n""""\r\n1970-01-01T00:00:00.000Z\r\n`,
      );
    }
  });
});
