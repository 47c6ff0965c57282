import assert from 'node:assert/strict';
import { join } from 'node:path';
import fc from 'fast-check';
import { emptyVector } from '#src/columns/vector.js';
import { writerFor } from '#src/publish/table-files.js';
import { quote, sql } from '../../support/duckdb.js';
import { writeFiles } from '../../support/files.js';

const TYPES = ['string', 'int32', 'int64', 'double', 'timestamp'];
const exact = (value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);
const VALUES = {
  string: fc.oneof(fc.string({ unit: 'binary', minLength: 1 }), fc.constantFrom('～', '😀', 'a')),
  int32: fc.oneof(fc.integer(), fc.nat(2)),
  int64: fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(exact), fc.maxSafeInteger(), fc.nat(2)),
  double: fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0),
  timestamp: fc.integer({ min: 0, max: 9e12 }),
};

for (const name of ['parquetjs-lite', 'hyparquet-writer']) {
  describe(`the ${name} writer`, () => {
    async function write(rows, compression = 'snappy', optionsOf = () => ({})) {
      const columns = TYPES.map((type, index) => ({
        name: `c_${type}`,
        type,
        values: emptyVector(type),
        ...optionsOf(index),
      }));
      for (const row of rows) for (const column of columns) column.values.push(row[column.name] ?? null);
      const body = await (await writerFor({}, name))(columns, compression);
      return quote(join(writeFiles({ 'file.parquet': body }), 'file.parquet'));
    }
    const row = fc.record(Object.fromEntries(TYPES.map((type) => [`c_${type}`, fc.option(VALUES[type])])), {
      noNullPrototype: true,
    });

    it('writes any values, with any codec, so that DuckDB reads them back', () =>
      fc.assert(
        fc.asyncProperty(
          fc.array(row, { maxLength: 40, size: 'max' }),
          fc.constantFrom('snappy', 'gzip', 'none'),
          async (rows, compression) => {
            assert.deepEqual(await sql(`FROM ${await write(rows, compression)}`), rows);
          },
        ),
        { numRuns: 60 },
      ));

    it('writes field ids and exact microseconds when asked, up to the year 9999', async () => {
      const times = [1, 1542283200123, 253402300799999];
      const rows = times.map((c_timestamp) => ({ c_timestamp }));
      const file = await write(rows, 'none', (index) => ({ fieldId: index + 7, inMicros: true }));
      const schema = await sql(`SELECT field_id, converted_type FROM parquet_schema(${file}) OFFSET 1`);
      assert.deepEqual(
        [schema.map(({ field_id }) => field_id), schema.at(-1).converted_type],
        [[7, 8, 9, 10, 11], 'TIMESTAMP_MICROS'],
      );
      for (const ms of times)
        assert.deepEqual(
          await sql(`SELECT epoch_us(c_timestamp)::VARCHAR AS us FROM ${file} WHERE c_timestamp = epoch_ms(${ms})`),
          [{ us: `${ms}000` }],
        );
    });

    it('writes no statistics by which a reader would skip a row that is there', async () => {
      const values = [
        ['～', 2n ** 62n + 1n],
        ['😀', 2n ** 62n + 3n],
        ['a'.repeat(500), -7],
      ];
      const file = await write(values.map(([c_string, c_int64]) => ({ c_string, c_int64 })));
      for (const [text, id] of values) {
        assert.deepEqual(
          await sql(`SELECT count(*) AS n FROM ${file} WHERE c_string = ${quote(text)} AND c_int64 = ${id}`),
          [{ n: 1 }],
        );
      }
    });

    it('gives the types and the codec, even with no rows', async () => {
      const types = (await sql(`DESCRIBE FROM ${await write([])}`)).map(({ column_type }) => column_type.split(' ')[0]);
      assert.deepEqual(types, ['VARCHAR', 'INTEGER', 'BIGINT', 'DOUBLE', 'TIMESTAMP']);
      assert.deepEqual(await sql(`SELECT DISTINCT compression FROM parquet_metadata(${await write([{}], 'gzip')})`), [
        { compression: 'GZIP' },
      ]);
    });

    it('writes more rows than fit in one row group', async () => {
      const rows = Array.from({ length: 300_000 }, (_, index) => ({
        c_int64: index,
        c_int32: index % 3 ? index % 7 : null,
        c_string: `t${index % 70_000}`,
      }));
      const wrong =
        "c_int64 <> file_row_number OR c_string <> 't' || c_int64 % 70000 OR c_int32 IS DISTINCT FROM if(c_int64 % 3 > 0, c_int64 % 7, NULL)";
      const counts = await sql(
        `SELECT count(*) AS n, count(*) FILTER (${wrong}) AS wrong FROM read_parquet(${await write(rows)}, file_row_number = true)`,
      );
      assert.deepEqual(counts, [{ n: 300_000, wrong: 0 }]);
    });
  });
}
