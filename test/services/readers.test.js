import assert from 'node:assert/strict';
import { join } from 'node:path';
import { QUESTIONS } from '#src/analytics/questions.js';
import { comparable } from '../support/comparable.js';
import { readLake, TABLE_KEYS } from '../support/duckdb.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { sparkifyOk } from '../support/process.js';
import { runPythonReader } from '../support/python-reader.js';
import { play, sampleInput, song } from '../support/records.js';

const ODD_NAME = "AC/DC's \\ ${x} 100%: ～😀";
const VARIANTS = {
  defaults: { events: true },
  'parquetjs-lite, gzip and folders by name': {
    'parquet.writer': 'parquetjs-lite',
    'parquet.compression': 'gzip',
    'parquet.songPartitions': 'year,artist_name',
  },
  'hyparquet-writer and partition columns in files': {
    'parquet.writer': 'hyparquet-writer',
    'parquet.compression': 'none',
    'parquet.songPartitions': 'year',
    'parquet.partitionColumnsInFiles': true,
  },
  'events and declared columns': {
    events: true,
    columns: ['songplays.is_on:boolean=on', 'users.is_on:boolean=on', 'events.seen_at:timestamp=seen'],
    input: writeFiles({
      'log_data/e.json': [play({ on: true }), play({ userId: 2, on: false }), play({ page: 'Home', seen: 1e12 })],
    }),
  },
  'empty tables': { input: writeFiles({ 'log_data/e.json': [play({ userId: '' })] }) },
};
/** As `[table, filter for the readers, the same as a function]`. */
const READS = [
  ...Object.keys(TABLE_KEYS).map((table) => [table, undefined, () => true]),
  ['songplays', ['artist_name', '==', '😀'], (row) => row.artist_name === '😀'],
  ['songplays', ['start_time', '>=', '2019-01-02 00:00:00'], (row) => row.start_time >= Date.UTC(2019, 0, 2)],
  ['time', ['month', '==', 12], (row) => row.month === 12],
  ['users', ['first_name', '==', '～'], (row) => row.first_name === '～'],
];
/** A null would make pandas round the large id, as docs/tables.md warns. */
const OF_USERS = ['events', ['user_id', '>=', 0], (row) => row.user_id !== null];
const readsOf = ({ events }) => (events ? [...READS, OF_USERS] : READS);
const TYPES = {
  spark: {
    songplay_id: 'bigint',
    start_time: 'timestamp',
    session_id: 'bigint',
    item_in_session: 'int',
    duration: 'double',
    year: 'int',
    level: 'string',
  },
  pandas: {
    songplay_id: 'int64',
    start_time: 'datetime64[ms, UTC]',
    session_id: 'int64',
    item_in_session: 'int32',
    duration: 'float64',
    year: 'category',
    level: 'str',
  },
};

const ASK_FILTERS = [
  '--artist',
  ODD_NAME,
  '--place',
  'portland',
  '--user',
  39,
  '--from',
  '2018-11-15',
  '--to',
  '2018-11-15',
];

const ASKED = Object.keys(QUESTIONS).flatMap((name) => [
  [name, ...ASK_FILTERS],
  [name, '--user', 1],
]);

/** What one reader finds for each of `reads`, and Spark for each of `statements`. */
const readWith = (reader, job) => runPythonReader('test/services/read_lakes.py', { reader, ...job });

describe('a plain Parquet lake', () => {
  const lakes = {};
  const reads = [];

  before(async () => {
    const odd = [
      play({ userId: 2n ** 62n + 1n, artist: '😀', firstName: '～' }),
      play({ artist: '～', firstName: '😀' }),
      play({ artist: ODD_NAME }),
      play({ artist: ODD_NAME, song: 'Unknown' }),
    ];
    const input = writeFiles(
      { 'log_data/odd.json': odd, 'song_data/odd.json': [song({ artist_name: ODD_NAME })] },
      await sampleInput(),
    );
    for (const [name, flags] of Object.entries(VARIANTS)) {
      const output = tempFolder();
      await runJob({ input, output, ...flags });
      lakes[name] = { output, tables: await readLake(output), firstRead: reads.length };
      reads.push(...readsOf(lakes[name].tables).map(([table, where]) => ({ path: join(output, table), where })));
    }
  });

  function readerSuite(reader, getFound) {
    for (const name of Object.keys(VARIANTS)) {
      it(`${reader} finds DuckDB's rows and the right types, with and without filters: ${name}`, () => {
        const { tables, firstRead } = lakes[name];
        const found = getFound().reads;
        readsOf(tables).forEach(([table, , passes], index) => {
          assert.deepEqual(
            comparable(found[firstRead + index].rows),
            comparable(tables[table].filter(passes)),
            `${table}, read ${index}`,
          );
        });
        const { types } = found[firstRead];
        assert.deepEqual({ ...types, ...TYPES[reader] }, types);
      });
    }
  }

  describe('in pandas', () => {
    let found;
    before(async () => (found = await readWith('pandas', { reads })));
    readerSuite('pandas', () => found);
  });

  describe('in Spark @long', () => {
    const firstSelects = {};
    let found;

    before(async () => {
      const statements = [];
      for (const [index, [name, { output, tables }]] of Object.entries(lakes).entries()) {
        const ddl = await sparkifyOk([
          'ddl',
          '--lake',
          output,
          '--database',
          `lake${index}`,
          ...(index === 0 ? [] : ['--no-projection']),
        ]);
        statements.push(...ddl.trim().split(/;\s*/).filter(Boolean));
        // Spark knows no projection, so it is told of the partitions that Athena would work out.
        if (index === 0)
          statements.push(...['songplays', 'time', 'events'].map((table) => `MSCK REPAIR TABLE lake0.${table}`));
        firstSelects[name] = statements.length;
        statements.push(...Object.keys(tables).map((table) => `SELECT * FROM lake${index}.${table}`));
      }
      statements.push('USE lake0');
      for (const args of ASKED) statements.push(await sparkifyOk(['ask', ...args, '--sql']));
      const sparkSettings = { 'spark.ui.enabled': 'false', 'spark.sql.shuffle.partitions': '2' };
      found = await readWith('spark', { reads, statements, sparkSettings });
    });

    readerSuite('spark', () => found);

    for (const name of Object.keys(VARIANTS)) {
      it(`Spark SQL runs the DDL and finds the same rows: ${name}`, () => {
        Object.values(lakes[name].tables).forEach((rows, index) =>
          assert.deepEqual(comparable(found.statements[firstSelects[name] + index]), comparable(rows)),
        );
      });
    }

    it("Spark SQL gives ask's answers to ask's SQL", async () => {
      const answers = found.statements.slice(-ASKED.length);
      for (const [index, args] of ASKED.entries()) {
        const expected = await sparkifyOk(['ask', ...args, '--lake', lakes.defaults.output, '--format', 'json']);
        assert.notEqual(answers[index].length, 0, args.join(' '));
        assert.deepEqual(answers[index], JSON.parse(expected));
      }
    });
  });
});
