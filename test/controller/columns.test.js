import assert from 'node:assert/strict';
import { readDelta } from '../support/delta/replay.js';
import { filesIn } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { sparkifyOk } from '../support/process.js';
import { NOON, play, plays, song } from '../support/records.js';

const column = (rows, name) => rows.map((row) => row[name]);

describe('declared columns', () => {
  const VALUES = {
    string: [
      ['é', 'é'],
      [4.5, '4.5'],
      [[1], '[1]'],
    ],
    int32: [
      [-7, -7],
      ['12', 12],
      [2 ** 31, null],
    ],
    int64: [
      [2n ** 63n - 1n, 2n ** 63n - 1n],
      [-5, -5],
      [1.5, null],
    ],
    double: [
      [-0.25, -0.25],
      ['1e3', 1000],
      ['many', null],
    ],
    boolean: [
      [true, true],
      ['FALSE', false],
      [2, null],
    ],
    timestamp: [
      [NOON, NOON],
      ['2018-11-15T13:00:00+01:00', NOON],
      ['soon', null],
    ],
  };
  const TYPES = Object.keys(VALUES);
  const valuesAt = (index) => Object.fromEntries(TYPES.map((type) => [type, VALUES[type][index][0]]));

  for (const writer of ['parquetjs-lite', 'hyparquet-writer']) {
    it(`reach every table in every type from expired files, with ${writer}`, async () => {
      const files = {
        'log_data/a.json': [0, 1, 2].map((index) => play({ ts: NOON + index, userId: index, x: valuesAt(index) })),
        'song_data/s.json': [0, 1, 2].map((index) =>
          song({ song_id: `S${index}`, artist_id: `A${index}`, x: valuesAt(index) }),
        ),
      };
      const nights = await startNights(ON_DISK, files, { formats: 'parquet,delta', 'parquet.writer': writer });
      await nights.run({ missingInput: 'keep' });
      await nights.write({ 'notes.txt': 'Keeps the folder.' });
      await nights.remove(...Object.keys(files));
      const open = ['songplays', 'events', 'users', 'songs', 'artists'];
      const columns = open.flatMap((table) => TYPES.map((type) => `${table}.as_${type}:${type}=x.${type}`));
      const { findings } = await nights.run({ events: true, columns });
      assert.equal(findings.byKind.column_value, 2 * (TYPES.length - 1));
      const tables = await nights.tables();
      for (const table of open) {
        for (const type of TYPES)
          assert.deepEqual(column(tables[table], `as_${type}`), column(VALUES[type], 1), `${table} ${type}`);
      }
      assert.deepEqual(await readDelta(nights.job.output), tables);
    });
  }

  it('can be retyped, renamed and removed, and show in query, old versions and ddl', async () => {
    const files = { 'log_data/a.json': [play({ v: 1 })], 'song_data/s.json': [song({ v: 1 })] };
    const nights = await startNights(ON_DISK, files, { formats: 'parquet,delta' });
    const lake = nights.job.output;
    const query = (sql, ...more) => sparkifyOk(['query', '--lake', lake, '--format', 'csv', sql, ...more]);
    for (const [declared, expected] of [
      ['v:int32', { v: 1 }],
      ['v:boolean', { v: true }],
      ['constructor:boolean', { constructor: true }],
    ]) {
      await nights.run({ events: true, unset: 'columns', columns: [`songs.${declared}=v`, `events.${declared}=v`] });
      const tables = await nights.tables();
      for (const table of ['songs', 'events']) assert.deepEqual(tables[table][0], { ...tables[table][0], ...expected });
      assert.deepEqual(await readDelta(lake), tables);
    }
    assert.equal(await query('SELECT constructor FROM events'), 'constructor\ntrue\n');
    assert.match(await sparkifyOk(['ddl', '--lake', lake]), /`events` \([^)]*`extra` STRING,\s+`constructor` BOOLEAN/);
    await nights.run({ events: false, columns: '' });
    await nights.assertHolds([song()], [play()]);
    assert.equal(await query('SELECT v FROM events', '--at', '1'), 'v\n1\n');
  });

  it('stay when others are given, until --unset names them', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/a.json': [play({ v: 1 })], 'song_data/s.json': [song()] });
    const valuesAfter = async (flags) => {
      await nights.run(flags);
      const { users, songplays } = await nights.tables();
      return [users[0].v, songplays[0].v];
    };
    assert.deepEqual(await valuesAfter({ columns: 'users.v:int32=v' }), [1, undefined]);
    assert.deepEqual(await valuesAfter({ columns: 'songplays.v:int32=v' }), [1, 1]);
    assert.deepEqual(await valuesAfter({ unset: 'columns=users.v' }), [undefined, 1]);
  });

  it('may have a name that stored rows use for something else', async () => {
    const files = { 'log_data/a.json': [play({ v: 'x' })], 'song_data/s.json': [song({ v: 'y' })] };
    const names = [
      'users.start_time',
      'users.file',
      'events.start_time',
      'events.first_name',
      'songs.key',
      'songs.user_id',
    ];
    const nights = await startNights(ON_DISK, files, { formats: 'parquet,delta', events: true });
    await nights.run({ columns: names.map((name) => `${name}:string=v`) });
    const tables = await readDelta(nights.job.output);
    const values = names.map((name) => name.split('.')).map(([table, name]) => tables[table][0][name]);
    assert.deepEqual(values, ['x', 'x', 'x', 'x', 'y', 'y']);
    assert.deepEqual((await nights.erase([39])).removed, { songplays: 1, users: 1, events: 1 });
  });

  for (const [columns, message] of [
    ['arm', /Write TABLE\.NAME:TYPE=FIELD/],
    ['time.arm:string=a', /table must be one of songplays, users, songs, artists, events/],
    ['users.arm:text=a', /type must be one of/],
    ['users.Arm:string=a', /small letters/],
    ['users.a b:string=a', /small letters/],
    ['users.level:string=a', /already has a column level/],
    ['users.a:string=a,users.a:int32=a', /already has a column a/],
    ['songs.partition_year:string=a', /reserved/],
    ['events.arm:string=a', /Give --events too/],
  ]) {
    it(`refuse ${columns}`, async () => {
      const nights = await startNights(ON_DISK, { 'log_data/a.json': plays(1) });
      await assert.rejects(nights.run({ columns }), { exitCode: 2, message });
      assert.deepEqual(
        filesIn(nights.job.output).filter((path) => /commits|parquet/.test(path)),
        [],
      );
    });
  }

  it('warn once if a new one has no value at all', async () => {
    const nights = await startNights(ON_DISK, {
      'log_data/a.json': [play({ arm: 1, amr: null })],
      'song_data/s.json': [song()],
    });
    const { warnings } = await nights.run({ columns: ['users.a:int32=arm', 'users.b:int32=amr'] });
    assert.deepEqual(warnings, ['The new column users.b is null in every row.']);
    assert.deepEqual((await nights.run({ full: true })).warnings, []);
  });
});

describe('a new key', () => {
  const FILES = { 'log_data/a.json': [play({ old: 1 })], 'song_data/s.json': [song()] };

  it('is named once, with a flag that works', async () => {
    const nights = await startNights(ON_DISK, FILES);
    assert.deepEqual(column((await nights.run()).newKeys, 'column'), ['songplays.old:int64=old']);
    const log = [
      play({ old: 2, abTest: { arm: 1 }, year: 'x', tags: [] }),
      play({ abTest: { arm: 1.5 } }),
      { page: 'Ad', ts: NOON, "it's": true },
    ];
    await nights.write({ 'log_data/b.json': log });
    const { newKeys, warnings } = await nights.run({ strict: true });
    const columns = [
      'songplays.ab_test_arm:double=abTest.arm',
      'songplays.field_year:string=year',
      'songplays.tags:string=tags',
      "events.it_s:boolean=it's",
    ];
    assert.deepEqual(column(newKeys, 'column'), columns);
    assert.match(
      warnings.join(),
      /4 new keys.*--column songplays\.ab_test_arm:double=abTest\.arm.*--events --column 'events\.it_s:boolean=it'\\''s'/,
    );
    await nights.write({ 'log_data/c.json': log });
    const next = await nights.run({ events: true, columns });
    assert.deepEqual([next.newKeys, next.warnings], [[], []]);
  });

  it('is stored all the same beyond the limit, and the run says so', async () => {
    const nights = await startNights(ON_DISK, FILES, { events: true });
    await nights.write({
      'log_data/b.json': plays(1500, 1.6e12).map((one, index) => ({ ...one, [`k${index}`]: index })),
    });
    const { newKeys, warnings } = await nights.run();
    assert.equal(newKeys.length, 1000);
    assert.match(warnings.join(), /over 1,000 distinct keys/);
    assert.equal((await nights.tables()).events.at(-1).extra, '{"k1499":1499}');
  });
});
