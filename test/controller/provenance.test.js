import assert from 'node:assert/strict';
import { join } from 'node:path';
import { readTable } from '../support/duckdb.js';
import { jsonLines, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { assertRepairsFromTables, startNights } from '../support/history.js';
import { runJob } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { exec } from '../support/process.js';
import { NOON, play, plays, song } from '../support/records.js';

const columnsOf = (table, lineType = 'int64') => [`${table}.line:${lineType}=@line`, `${table}.source:string=@file`];
const COLUMNS = { columns: columnsOf('songplays') };

/** Each row's file within the input, and its line. */
async function sourcesOf(nights, table = 'songplays') {
  const rows = (await nights.tables())[table];
  return rows.map(({ source, line }) => [source.replace(nights.inInput(''), ''), line]);
}

describe('@file and @line', () => {
  it('name the record of a row in every table, also once its file has expired', async () => {
    const [first, second] = plays(2);
    const files = {
      'song_data/s.json': `\n${JSON.stringify(song(), null, 1)}`,
      'log_data/BjÃ¶rk.json': `${jsonLines([second])}\n{"broken\n${jsonLines([first, play({ page: 'Home', ts: NOON - 1 })])}`,
    };
    const nights = await startNights(ON_DISK, files, { events: true });
    await nights.run();
    await nights.remove(...Object.keys(files));
    const tables = ['songplays', 'events', 'users', 'songs', 'artists'];
    const { findings } = await nights.run({ columns: tables.flatMap((table) => columnsOf(table)) });
    const [songs, log] = Object.keys(files);
    const lines = { songplays: [4, 1], events: [5, 4, 1], users: [1], songs: [2], artists: [2] };
    for (const table of tables) {
      const file = table === 'songs' || table === 'artists' ? songs : log;
      assert.deepEqual(
        await sourcesOf(nights, table),
        lines[table].map((line) => [file, line]),
        table,
      );
    }
    assert.equal(findings.byKind.unknown_path, undefined);
  });

  it('count the lines of a large file from its start, whichever worker read them', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/e.json': plays(200) }, { 'tuning.sliceBytes': 8000 });
    assert.ok((await nights.run(COLUMNS)).tasks.slices > 3);
    const lines = Array.from({ length: 200 }, (_, index) => index + 1);
    assert.deepEqual(
      await sourcesOf(nights),
      lines.map((line) => ['log_data/e.json', line]),
    );
    await nights.remove('log_data/e.json');
    await nights.erase([5]);
    await nights.run({ columns: [...columnsOf('songplays', 'string'), ...columnsOf('users')] });
    assert.deepEqual(
      await sourcesOf(nights),
      lines.map((line) => ['log_data/e.json', String(line)]),
    );
    assert.deepEqual(await sourcesOf(nights, 'users'), [['log_data/e.json', 200]]);
  });

  it('name the file inside an archive, and a reject that a later setting rescues', async () => {
    const { ts, ...rest } = play({ ts: NOON + 1 });
    const folder = writeFiles({ 'day/e.json': [play(), { ...rest, at: ts }] });
    const nights = await startNights(ON_DISK, { 'log_data/_SUCCESS': '' });
    await exec('tar', ['--create', '--file', join(nights.job.input, 'log_data/a.tar'), '--directory', folder, 'day']);
    await nights.run();
    await nights.remove('log_data/a.tar');
    await nights.run({ ...COLUMNS, 'read.fields': 'ts=at' });
    assert.deepEqual(
      await sourcesOf(nights),
      [1, 2].map((line) => ['log_data/a.tar!/day/e.json', line]),
    );
  });

  it('name the same one of duplicates in any order of arrival, and make no duplicate two', async () => {
    const guest = play({ sessionId: null, ts: NOON + 1 });
    const logs = { 'log_data/a.json': [guest, guest, play()], 'log_data/b.json': [play(), guest] };
    for (const order of [Object.entries(logs), Object.entries(logs).reverse()]) {
      const nights = await startNights(ON_DISK, {}, COLUMNS);
      for (const [path, records] of order) {
        await nights.write({ [path]: records });
        await nights.run();
        await nights.remove(path);
      }
      assert.deepEqual(
        await sourcesOf(nights),
        [3, 1].map((line) => ['log_data/a.json', line]),
      );
    }
  });

  it('decide no other value of a table by key, and go by file first', async () => {
    const logs = {
      'log_data/a.json': [play({ plan: 'z' })],
      'log_data/b.json': [play({ ts: 1e12 }), play({ plan: 'a' })],
      'log_data/c.json': [play({ plan: 'a' })],
    };
    const nights = await startNights(ON_DISK, logs, { columns: [...columnsOf('users'), 'users.plan:string=plan'] });
    await nights.run();
    assert.deepEqual(await sourcesOf(nights, 'users'), [['log_data/b.json', 2]]);
  });

  it('keep no restored play from making way for its log, once the settings were lost too', async () => {
    const logs = plays(9).map((one, index) => ({ ...one, itemInSession: null, messageId: `m${index}` }));
    const nights = await startNights(ON_DISK, { 'log_data/e.json': logs }, COLUMNS);
    await nights.run();
    const before = await nights.tables();
    await nights.removeFromLake('_sparkify');
    await nights.repair();
    await nights.run({ confirmSettings: true });
    assert.deepEqual(await nights.tables(), before);
  });

  it('outlast the loss of the stored rows, as does a match by id', async () => {
    const files = {
      'song_data/s.json': [song()],
      'log_data/e.json': [play(), play({ ts: NOON + 1, song: '', songId: 'SO1', msPlayed: 9 })],
    };
    const nights = await startNights(ON_DISK, files, { columns: [...columnsOf('songplays'), ...columnsOf('users')] });
    await nights.run();
    await assertRepairsFromTables(nights, Object.keys(files));
  });

  for (const format of [2, 3]) {
    it(`give the rows of format ${format} their file, and no line`, async () => {
      const { lake } = await unpacked(`format-${format}.tar.gz`);
      await runJob({ input: writeFiles({ 'log_data/new.json': plays(1, 1.6e12) }), output: lake, ...COLUMNS });
      const rows = await readTable(lake, 'songplays');
      assert.deepEqual(
        rows.map(({ line }) => line),
        [null, null, null, 1],
      );
      for (const { source } of rows) assert.match(source, /\/log_data\/.*\.json$/);
    });
  }

  it('are refused in a type that cannot hold them', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/e.json': [play()] });
    await assert.rejects(nights.run({ columns: 'songplays.a:int64=@file' }), /The type must be string\./);
    await assert.rejects(nights.run({ columns: 'songplays.a:timestamp=@line' }), /one of int32, int64, double, string/);
  });
});
