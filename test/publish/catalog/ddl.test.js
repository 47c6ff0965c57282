import assert from 'node:assert/strict';
import fc from 'fast-check';
import { projectYears } from '#src/publish/catalog/ddl.js';
import { tempFolder, writeFiles } from '../../support/files.js';
import { runJob } from '../../support/pipeline.js';
import { sparkify } from '../../support/process.js';
import { play, song } from '../../support/records.js';
import { lakeOf } from '../../support/small-lake.js';

function yearsOf({ type, range, values }) {
  if (type === 'enum') return values.split(',').map(Number);
  const [first, last] = range.split(',').map(Number);
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

describe('ddl', () => {
  let lake;
  before(async () => {
    const songs = [song({ year: 1999 }), song({ song_id: 'SO2', year: 20051231 })];
    const input = writeFiles({ 'song_data/s.json': songs, 'log_data/e.json': [play()] });
    lake = tempFolder();
    await runJob({ input, output: lake, 'parquet.songPartitions': 'year' });
  });

  it("lists a song's stray year by itself, beside the likely ones", async () => {
    const { stdout } = await sparkify(['ddl', '--lake', lake]);
    const songs = stdout.split(';').find((statement) => statement.includes('`songs`'));
    assert.match(
      songs,
      /'projection.year.type' = 'enum',\s+'projection.year.values' = '0,1989,1990,.*,20\d\d,20051231'/,
    );
    assert.match(stdout, /'projection.year.range' = '2008,20\d\d',[^;]*'projection.month.range' = '1,12'/);
  });

  it('projects every year that is present and the next ten, and few others', () => {
    const years = fc.array(fc.oneof(fc.integer(), fc.integer({ min: 1800, max: 2100 })), { maxLength: 30 });
    fc.assert(
      fc.property(fc.constantFrom('songs', 'events'), years, (kind, present) => {
        const projected = yearsOf(projectYears(kind, present, 2026));
        assert.ok(projected.length <= 200);
        assert.deepEqual(
          [...present, 2027, 2036].filter((year) => !projected.includes(year)),
          [],
        );
      }),
    );
  });

  it('gives up projection when the stray years are many', () => {
    const present = Array.from({ length: 300 }, (_, index) => 20050000 + index);
    assert.equal(projectYears('songs', present, 2026), undefined);
  });

  it('says among the statements for Trino that a registered Iceberg table will break', async () => {
    const { output } = await lakeOf(1, { formats: 'iceberg' });
    const { stdout } = await sparkify(['ddl', '--lake', output, '--dialect', 'trino']);
    assert.match(stdout, /^-- .*breaks when that snapshot expires.*--glue-database\.\n\nCREATE SCHEMA/);
  });

  it('declares text ids as text', async () => {
    const { output } = await lakeOf(1, { idType: 'string', events: true });
    for (const [dialect, type] of [
      ['athena', 'STRING'],
      ['trino', 'VARCHAR'],
    ]) {
      const { stdout } = await sparkify(['ddl', '--lake', output, '--dialect', dialect]);
      const types = [...stdout.matchAll(/^ +[`"](?:user|session)_id[`"] (\w+)/gm)].map(([, found]) => found);
      assert.deepEqual(types, Array(5).fill(type));
    }
  });

  it('warns about a location that Athena cannot reach', async () => {
    const local = await sparkify(['ddl', '--lake', lake]);
    assert.match(local.stderr, /warning: Athena cannot read .*--location/);
    assert.doesNotMatch(local.stdout, /warning/);
    const copied = await sparkify(['ddl', '--lake', lake, '--location', 's3://bucket/lake']);
    assert.deepEqual([local.code, copied.code, copied.stderr], [0, 0, '']);
  });
});
