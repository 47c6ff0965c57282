import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { copyOf, writeFiles } from '../support/files.js';
import { unpackedHistory } from '../support/formats.js';
import { startNights } from '../support/history.js';
import { readWithPyiceberg, readWithSpark } from '../support/iceberg/readers.js';
import { runJob } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { assertCases, readerCases } from '../support/reader-cases.js';
import { sampleInput } from '../support/records.js';
import { startS3 } from '../support/s3-server.js';
import { FIRST_NIGHT, lakeOf, plainTablesOf } from '../support/small-lake.js';

const EVERY_CASE = 'reads every table, filters, old snapshots, later tables and columns, and an empty table';

describe('Iceberg readers', () => {
  let s3;
  before(async () => (s3 = await startS3()));
  after(() => s3?.stop());

  const withPyiceberg = (reads) => readWithPyiceberg(reads, s3.endpoint);

  async function assertReads(place, reader) {
    const { cases } = await readerCases(place, 'iceberg', 1);
    assertCases(cases, await reader(cases.map(({ read }) => read)));
  }

  it(`pyiceberg ${EVERY_CASE}, on S3`, () => assertReads(s3, withPyiceberg));
  it(`pyiceberg ${EVERY_CASE}, on disk @long`, () => assertReads(ON_DISK, withPyiceberg));
  it(`Spark ${EVERY_CASE} @long`, () => assertReads(ON_DISK, readWithSpark));

  for (const [name, reader] of Object.entries({ pyiceberg: withPyiceberg, 'Spark @long': readWithSpark })) {
    it(`read a tag that was made before the lake had Iceberg and another column, with ${name}`, async () => {
      const nights = await startNights(ON_DISK, {}, { input: await sampleInput() });
      await nights.run();
      await nights.tag('closed');
      await nights.erase([1]);
      const expected = await nights.tables();
      await nights.run({
        formats: 'parquet,iceberg',
        columns: 'users.since:timestamp=registration',
        excludeUsers: '2',
      });
      const tables = Object.keys(expected);
      const found = await reader(
        tables.map((table) => ({ path: `${nights.job.output}/iceberg/${table}`, version: 'closed' })),
      );
      assertCases(
        tables.map((title) => ({ title, rows: expected[title] })),
        found,
      );
    });
  }

  it('skip the files of other months by a filter on the time alone', async () => {
    const output = ON_DISK.newLocation();
    await runJob({ input: await sampleInput(), output, formats: 'iceberg' });
    const where = ['start_time', '>=', Date.UTC(2019, 0, 1)];
    const reads = ['songplays', 'time'].flatMap((table) => {
      const path = `${output}/iceberg/${table}`;
      return [{ path }, { path, where }];
    });
    const planned = await readWithPyiceberg(reads, s3.endpoint, 'files');
    assert.deepEqual(
      planned.map((files) => files.error ?? files.length),
      [2, 1, 2, 1],
    );
  });

  it("fill all of pyiceberg's inspect tables, also after one run on a lake of format 3 @long", async () => {
    const { output } = await lakeOf(2, { formats: 'iceberg' });
    const { lake: older } = await unpackedHistory('default-policy-columns');
    await runJob({ input: writeFiles(FIRST_NIGHT), output: older });
    const reads = [output, older].flatMap((lake) =>
      ['songplays', 'songs'].map((name) => ({ path: `${lake}/iceberg/${name}` })),
    );
    for (const found of await readWithPyiceberg(reads, s3.endpoint, 'inspect')) {
      assert.ifError(found.error);
      const [{ entries, files, partitions }] = found;
      assert.ok(entries >= files && files >= partitions && partitions > 0);
    }
  });

  it('read a lake that was moved, after one run there', async () => {
    const { input, output } = await lakeOf(2, { formats: 'iceberg' });
    const moved = copyOf(output);
    rmSync(output, { recursive: true });
    await runJob({ input, output: moved });
    const found = await withPyiceberg([{ path: `${moved}/iceberg/users` }]);
    assertCases([{ title: 'users', rows: (await plainTablesOf(input)).users }], found);
  });
});
