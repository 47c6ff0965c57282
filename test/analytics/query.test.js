import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { QUESTIONS } from '#src/analytics/questions.js';
import { loadSettings } from '#src/config/load.js';
import { JobError } from '#src/errors.js';
import { rowsOf } from '../support/answers.js';
import { filesIn, tableFilesIn, tempFolder, writeFiles } from '../support/files.js';
import { interceptedStores, runJob } from '../support/pipeline.js';
import { assertRefused, ROOT, sparkifyOk, start } from '../support/process.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const HOSTILE = "=cmd|'\\${x}\x1b[2J\x9b";
const FILES = {
  'song_data/s.json': [song(), song({ song_id: 'SO2', artist_id: '007' })],
  'log_data/e.json': [
    ...plays(3),
    play({
      ts: NOON + 20 * DAY_MS,
      userId: 2n ** 62n + 1n,
      song: HOSTILE,
      artist: HOSTILE,
      location: 'Reno, NV',
      level: 'paid',
      gender: 'M',
      length: -1.5,
    }),
  ],
};

describe('query and ask', () => {
  let lake;
  const query = (text, format = 'json', where = lake) =>
    sparkifyOk(['query', '--lake', where, '--format', format, text]);
  const ask = (...args) => sparkifyOk(['ask', '--lake', lake, '--format', 'json', ...args]);
  before(async () => {
    lake = join(tempFolder(), "year=1 [it's] *");
    await runJob({ input: writeFiles(FILES), output: lake, events: true });
  });

  it("give each user's level at their latest play in a period", async () => {
    const output = tempFolder();
    const history = [
      play({ artist: 'Early' }),
      play({ ts: NOON + DAY_MS, level: 'paid' }),
      play({ ts: NOON + 60 * DAY_MS }),
    ];
    await runJob({ input: writeFiles({ 'log_data/e.json': history }), output });
    for (const [filters, level] of [
      ['--to 2018-11-15', 'free'],
      ['--to 2018-11-16', 'paid'],
      ['--year 2018 --artist Early', 'paid'],
      ['--from 2018-11-16', 'free'],
    ]) {
      const rows = await sparkifyOk(['ask', 'levels', '--lake', output, '--format', 'json', ...filters.split(' ')]);
      assert.deepEqual(JSON.parse(rows), [{ level, users: 1, share: 1 }], filters);
    }
  });

  it('see five tables with their types, and keep 64-bit ids exact', async () => {
    const text = `SELECT user_id, start_time, p.year, (SELECT min(artist_id) FROM songs) AS artist, (SELECT count(*) FROM artists) AS artists
      FROM songplays p JOIN time USING (start_time) JOIN users USING (user_id) WHERE p.month = 12`;
    assert.deepEqual(JSON.parse(await query(text)), [
      { user_id: '4611686018427387905', start_time: '2018-12-05 12:00:00', year: 2018, artist: '007', artists: 2 },
    ]);
    assert.deepEqual(JSON.parse(await query('FROM users WHERE false')), []);
  });

  it('keep text as it is for a program, and harmless in a table', async () => {
    const text = 'SELECT song_title, duration, song_id FROM songplays WHERE month = 12';
    assert.equal(await query(text, 'csv'), `song_title,duration,song_id\n${HOSTILE},-1.5,\n`);
    assert.match(await query(text, 'table'), /\\u001b\[2J\\u009b +-1\.5 {2}NULL\n$/);
    assert.equal(JSON.parse(await query(text))[0].song_title, HOSTILE);
  });

  it('read SQL from standard input', async () => {
    assert.equal(
      await sparkifyOk(['query', '--lake', lake, '--format', 'csv'], {
        input: 'SELECT count(*) AS n\nFROM songplays;\n',
      }),
      'n\n4\n',
    );
  });

  it('open only the files of the months asked for', async () => {
    const copy = tempFolder();
    cpSync(lake, copy, { recursive: true });
    for (const path of tableFilesIn(copy).filter((path) => !path.startsWith('songplays/year=2018/month=12')))
      writeFileSync(join(copy, path), 'junk');
    assert.deepEqual(
      JSON.parse(
        await query('SELECT count(user_id) AS n FROM songplays WHERE year = 2018 AND month > 11', 'json', copy),
      ),
      [{ n: 1 }],
    );
    assert.equal(
      await sparkifyOk(['ask', '--lake', copy, 'listeners', '--from', '2018-12-01', '--format', 'csv']),
      'listeners\n1\n',
    );
    await assertRefused(['query', '--lake', copy, 'FROM songplays'], 3, /month=11/);
  });

  it('never change the lake', async () => {
    const state = () => filesIn(lake).map((path) => [path, statSync(join(lake, path)).mtimeMs]);
    const before = state();
    await assertRefused(
      ['query', '--lake', lake, `SELECT 1; COPY users TO '${join(lake, 'users/x.csv').replaceAll("'", "''")}'`],
      2,
      /only reads/,
    );
    await sparkifyOk(['report', '--lake', lake, '--out', join(tempFolder(), 'report.html')]);
    assert.deepEqual(state(), before);
  });

  it('run nothing that writes or changes a setting, however it is put', async () => {
    const folder = tempFolder();
    const logging = `enable_logging(storage = 'file', storage_path = '${folder}/log.csv')`;
    for (const sql of [
      `EXPORT DATABASE '${folder}/export'`,
      `ATTACH '${folder}/other.db'; SELECT 1`,
      `/* SELECT */ copy users TO '${folder}/users.csv'`,
      `EXPLAIN ANALYZE COPY users TO '${folder}/users.csv'`,
      `CREATE TABLE t AS SELECT ';' AS a; COPY t TO '${folder}/t.csv'; FROM t`,
      `CREATE TABLE t AS SELECT 1 /* /* /* */ */ ' */; COPY t TO $$${folder}/t.csv$$ -- '\n; FROM t`,
      `INSTALL '${folder}/none.duckdb_extension'`,
      `SET temp_directory = '${folder}/spill'; SELECT 1`,
      `PRAGMA profiling_output = '${folder}/profile.json'`,
      `CALL ${logging}`,
      `FROM ${logging}`,
      `FROM query($$FROM ${logging}$$)`,
      `FROM system.main."enable_profiling" (format = 'json', save_location = '${folder}/profile.json')`,
    ])
      await assert.rejects(rowsOf(lake, sql), { exitCode: 2, message: /only reads/ }, sql);
    await assert.rejects(
      rowsOf(lake, "CREATE PERSISTENT SECRET s (TYPE http, BEARER_TOKEN 'x'); SELECT 1"),
      /disabled/,
    );
    assert.deepEqual(readdirSync(folder), []);
  });

  it('refuse a query with two results or none', async () => {
    for (const sql of ['SELECT 1; SELECT 2', 'FROM users; CREATE TABLE t (a INT); FROM t', 'CREATE TABLE t (a INT)'])
      await assert.rejects(rowsOf(lake, sql), { exitCode: 2, message: /only one result/ }, sql);
  });

  it('take each form of SELECT, a local file, and what is created first', async () => {
    const csv = join(writeFiles({ 'teams.csv': 'user_id,team\n39,red\n' }), 'teams.csv');
    for (const [sql, rows] of [
      [`SELECT team FROM users JOIN '${csv}' USING (user_id)`, [{ team: 'red' }]],
      [
        `SELECT 'a;''b' AS ";", $$;$$ AS c, E'\\';' AS d /* ; /* ; */ ; */ -- ; it's`,
        [{ ';': "a;'b", c: ';', d: "';" }],
      ],
      ['\ufeffCREATE MACRO twice(n) AS 2 * n;; (SELECT twice(2) AS a, 5 AS a);', [{ a: 4, 'a:1': 5 }]],
      ['PIVOT (SELECT level FROM songplays) ON level', [{ free: 3, paid: 1 }]],
      ["SELECT (1, 'a') AS pair", [{ pair: { v1: 1, v2: 'a' } }]],
    ])
      assert.deepEqual(await rowsOf(lake, sql), rows, sql);
    await assert.rejects(rowsOf(lake, 'SELECT $day'), /\$day has no value/);
    for (const sql of ['DESCRIBE users', 'SUMMARIZE users'])
      assert.equal((await rowsOf(lake, sql))[0].column_name, 'user_id');
    assert.ok((await rowsOf(lake, 'SHOW TABLES')).some(({ name }) => name === 'songplays'));
  });

  it('take filters as values, and print SQL that gives the same answer @long', async () => {
    assert.deepEqual(JSON.parse(await ask('listeners', '--place', "' OR 1=1 --")), [{ listeners: 0 }]);
    const filters = [
      '--artist',
      HOSTILE,
      '--place',
      'reno',
      '--user',
      2n ** 62n + 1n,
      '--year',
      2018,
      '--from',
      '2018-12-05',
      '--to',
      '2018-12-05',
    ];
    for (const name of Object.keys(QUESTIONS)) {
      const direct = await ask(name, ...filters);
      assert.equal(JSON.parse(direct).length, 1);
      assert.equal(await query(await ask(name, ...filters, '--sql')), direct);
    }
    assert.deepEqual(
      JSON.parse(await ask()).map(({ name }) => name),
      Object.keys(QUESTIONS),
    );
  });

  for (const [args, code, message] of [
    [['query', 'SELECT nope FROM users'], 2, /column "nope" not found/],
    [['query', '/* nothing */'], 2, /There is no SQL/],
    [['ask', 'top-sons'], 2, /no question top-sons/],
    [['ask', 'user-top-songs'], 2, /needs --user/],
    [['ask', 'levels', '--from', '2018-02-30'], 2, /must be a date/],
    [['query', '--time-zone', 'Mars/Olympus', 'SELECT 1'], 2, /full name of a time zone/],
    [['ask', 'top-songs', '--sql', '--time-zone', 'Mars/Olympus'], 2, /full name of a time zone/],
    [['query', '--out', 'answer.xls', 'SELECT 1'], 2, /must end in \.parquet, \.xlsx, \.csv or \.jsonl/],
    [['report', '--output', 'report.html'], 2, /both name the lake.*--out\./],
    [['ddl', '--lake', ROOT], 3, /holds no lake yet/],
  ]) {
    it(`explain ${args.slice(0, 2).join(' ')}`, () =>
      assertRefused([args[0], '--lake', lake, ...args.slice(1)], code, message));
  }

  it('say how to get DuckDB where it is not installed', async () => {
    const home = tempFolder();
    for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(home, name), { recursive: true });
    for (const name of Object.keys(JSON.parse(readFileSync(join(ROOT, 'package.json'))).dependencies)) {
      writeFiles({ [`node_modules/${name}`]: '' }, home);
      rmSync(join(home, 'node_modules', name));
      symlinkSync(join(ROOT, 'node_modules', name), join(home, 'node_modules', name), 'junction');
    }
    const { code, stderr } = await start(process.execPath, [
      join(home, 'dist/cli/main.js'),
      'query',
      '--lake',
      lake,
      'SELECT 1',
    ]);
    assert.equal(code, 2);
    assert.match(stderr, /needs DuckDB, which is not installed.*npm install @duckdb\/node-api/);
  });
});

describe('a reader during publishing', () => {
  const COUNTS = 'SELECT (SELECT count(*) FROM songplays), (SELECT count(*) FROM time), (SELECT count(*) FROM users)';
  const grown = () => writeFiles({ ...FILES, 'log_data/more.json': [play({ ts: NOON - 5, userId: 8 })] });
  async function counts(output, around) {
    const store = await interceptedStores(loadSettings(), around).open(output);
    return Object.values((await rowsOf(store, COUNTS))[0]);
  }

  it('sees the whole new commit while only some of its files have moved', async () => {
    const output = tempFolder();
    await runJob({ input: writeFiles(FILES), output });
    const around = async ({ method, args }, proceed) => {
      if (method !== 'move') return proceed();
      args[0].splice(1);
      await proceed();
      throw new JobError('stopped halfway');
    };
    await assert.rejects(runJob({ input: grown(), output }, { around }), /halfway/);
    assert.deepEqual(await counts(output), [5, 5, 3]);
  });

  it('starts again when its files are removed under it', async () => {
    const output = tempFolder();
    await runJob({ input: writeFiles(FILES), output });
    const around = async ({ method, key }, proceed) => {
      const result = await proceed();
      if (method === 'get' && key.endsWith('00000001.json.gz')) await runJob({ input: grown(), output });
      return result;
    };
    assert.deepEqual(await counts(output, around), [5, 5, 3]);
  });
});
