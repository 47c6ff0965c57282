import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import fc from 'fast-check';
import { eventRecord, playRecord, songRecord, withRepeats } from '../support/arbitrary.js';
import { readLake, readTable, scan, sql } from '../support/duckdb.js';
import { jsonLines, tableFilesIn, tempFolder, writeFiles } from '../support/files.js';
import { naiveLake } from '../support/naive.js';
import { readJsonLines, runJob } from '../support/pipeline.js';
import { play, plays, song } from '../support/records.js';

const spread = (folder, records, count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, file) => [
      `${folder}/${file}.json`,
      records.filter((_, index) => index % count === file),
    ]),
  );

async function lakeOf(songs, events, flags) {
  const output = tempFolder();
  const report = await runJob({
    input: writeFiles({ 'song_data/s.json': songs, 'log_data/e.json': events }),
    output,
    ...flags,
  });
  return { output, report };
}

describe('the tables', () => {
  it('equal a naive version on input full of ties, repeats, nulls and wide ids', () => {
    const flags = fc.record({
      'tuning.sliceBytes': fc.constantFrom(1500, 40_000, 2 ** 26),
      'plan.partitionRows': fc.constantFrom(2, 12, 500_000),
      'parquet.writer': fc.constantFrom('auto', 'parquetjs-lite', 'hyparquet-writer'),
      'parquet.songPartitions': fc.constantFrom('year,artist_id', 'year,artist_name', 'year'),
    });
    const many = (record, maxLength) => withRepeats(fc.array(record, { maxLength, size: 'max' }));
    return fc.assert(
      fc.asyncProperty(
        many(songRecord, 20),
        playRecord,
        many(eventRecord, 40),
        fc.integer({ min: 1, max: 4 }),
        flags,
        async (songs, first, more, files, flags) => {
          const [events, output] = [[first, ...more], tempFolder()];
          const input = writeFiles({ ...spread('song_data', songs, files), ...spread('log_data', events, files) });
          const { records, plays } = await runJob({ input, output, ...flags });
          const expected = naiveLake(songs, events);
          assert.deepEqual(await readLake(output), expected);
          assert.deepEqual(
            [records.read, records.used, plays.matched],
            [
              songs.length + events.length,
              expected.songs.length + expected.songplays.length,
              expected.songplays.filter((row) => row.song_id).length,
            ],
          );
        },
      ),
      { numRuns: 50 },
    );
  });

  it('match a play to the winning record of a song only', async () => {
    const songs = [song({ year: 1990 }), song({ year: 2010, title: 'Renamed', artist_id: 'AR2' })];
    const { output } = await lakeOf(songs, [play(), play({ song: 'Renamed', ts: 1.6e12 })]);
    assert.deepEqual(
      (await readTable(output, 'songplays')).map((row) => row.song_id),
      [null, 'SO1'],
    );
  });

  it('account for every record', async () => {
    const events = jsonLines([play(), play(), play({ page: 'Home' }), play({ ts: 1.6e12 })]);
    const { report } = await lakeOf([song(), song()], `${events}{broken\n`, { maxRejectRatio: 0.2 });
    assert.deepEqual(report.records, {
      read: 7,
      used: 3,
      notPlays: 1,
      duplicates: 2,
      rejected: 1,
      erased: 0,
      expired: 0,
      excluded: 0,
    });
  });

  it('can be queried when they have no rows', async () => {
    const { output, report } = await lakeOf([], [play({ userId: '' })]);
    const { users, songs, artists } = await readLake(output);
    assert.deepEqual([users, songs, artists], [[], [], []]);
    assert.match(report.warnings[0], /Found no songs/);
  });

  it('hold partition columns inside their files when asked to', async () => {
    const { output } = await lakeOf([song()], [play()], { 'parquet.partitionColumnsInFiles': true });
    assert.deepEqual(await sql(`SELECT partition_year AS y, partition_artist_id AS a FROM ${scan(output, 'songs')}`), [
      { y: 2004, a: 'AR1' },
    ]);
    assert.deepEqual(await sql(`SELECT partition_month AS m FROM ${scan(output, 'time')}`), [{ m: 11 }]);
  });

  it('let no value name a path outside the lake', async () => {
    const names = ['../../../escape', '..', '/etc/passwd', 'a\0b', 'C:\\x', '%2e%2e', 'NULL', 'é'.repeat(121)];
    const input = writeFiles({
      'song_data/s.json': names.map((artist_name, index) => song({ artist_name, song_id: `S${index}` })),
      'log_data/e.json': [play()],
    });
    const output = join(tempFolder(), 'lake');
    await runJob({ input, output, 'parquet.songPartitions': 'year,artist_name' });
    assert.deepEqual(readdirSync(join(output, '..')), ['lake']);
    assert.equal(
      tableFilesIn(output).filter((path) => /^songs\/year=2004\/artist_name=[^/]+\/part-[^/]+$/.test(path)).length,
      names.length,
    );
    assert.deepEqual(
      (await readTable(output, 'songs')).map((row) => row.artist_name),
      names,
    );
  });

  it('are repaired before the join, unless that is turned off', async () => {
    const events = [play({ artist: 'ZoÃ« & the Tides' }), play({ ts: 1.6e12 })];
    const [plain, repaired] = [await lakeOf([song()], events, { repairText: false }), await lakeOf([song()], events)];
    assert.deepEqual(
      [plain, repaired].map(({ report }) => [report.plays.matched, report.garbled.plays, report.warnings.length]),
      [
        [1, 1, 0],
        [2, 1, 0],
      ],
    );
  });
});

describe('rejects', () => {
  it('have the same line numbers however a file is split', async () => {
    const lines = plays(300).map((record, index) => (index % 37 === 5 ? '{"oops' : JSON.stringify(record)));
    for (const sliceBytes of [2000, 9001, 2 ** 26]) {
      const { report } = await lakeOf([], lines.join('\r\n'), { maxRejectRatio: 1, 'tuning.sliceBytes': sliceBytes });
      assert.deepEqual(
        readJsonLines(report.rejects.location).map(({ line }) => line),
        [6, 43, 80, 117, 154, 191, 228, 265],
      );
      assert.deepEqual([report.tables.songplays.rows, report.files.read], [292, 1]);
    }
  });

  it('fail the run above the ratio, for songs and logs each, and are kept', async () => {
    const error = await lakeOf([song(), ...Array(6).fill(song({ song_id: null }))], plays(1000)).catch(
      (error) => error,
    );
    assert.equal(error.exitCode, 3);
    assert.match(error.message, /6 of 7 records in the songs were rejected.*s\.json, line 2: song_id is missing/);
    assert.deepEqual(
      readJsonLines(error.report.rejects.location).map(({ file }) => basename(file)),
      Array(6).fill('s.json'),
    );
    assert.ok(!existsSync(join(error.report.output, 'songs')));
  });
});
