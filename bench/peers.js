// npm run bench -- [--input FOLDER | --events N] [--runs N] [--song-partitions year] [--only sparkify-etl,DuckDB,Spark]
//   [--tables 6], which adds the table events. Spark's code does not have it.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { schemaOf } from '#src/tables/schema.js';
import { formatCounts } from '#src/text.js';
import { scan, sql } from '../test/support/duckdb.js';
import { tableFilesIn, tempFolder } from '../test/support/files.js';
import { ROOT } from '../test/support/process.js';
import { pythonTool } from '../test/support/tools.js';
import { generated, readOptions, warm } from './input.js';
import { measure, measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const options = readOptions({ tables: '5' });
const hasEvents = options.tables === '6';
const eventsFlag = hasEvents ? ['--events'] : [];
const input = options.input ?? (await generated(options.events));

const ENGINES = {
  'sparkify-etl': (lake, ...flags) =>
    measureSparkify([
      'run',
      '--input',
      input,
      '--output',
      lake,
      '--song-partitions',
      options.songPartitions,
      ...eventsFlag,
      ...flags,
    ]),
  DuckDB: (lake) =>
    measure(process.execPath, [join(ROOT, 'bench/duckdb-lake.js'), input, lake, options.songPartitions, ...eventsFlag]),
  async Spark(lake) {
    const python = await pythonTool('python');
    const env = { SPARK_LOCAL_IP: '127.0.0.1', PATH: `${dirname(python)}:${process.env.PATH}` };
    return measure(python, [join(ROOT, 'bench/spark_lake.py'), input, lake, options.songPartitions], {
      env,
      cwd: tempFolder(),
    });
  },
};

/** Each table's row count and the sum of its rows' hashes, in any order. Each engine numbers songplay_id its own way. */
async function fingerprint(lake) {
  const prints = [];
  for (const { name, columns } of schemaOf({ events: hasEvents }).tables) {
    const cells = columns
      .filter((column) => column.name !== 'songplay_id')
      .map(({ name, type }) =>
        type === 'timestamp' ? `epoch_ms(${name})` : type === 'int32' ? `"${name}"::INT` : `"${name}"`,
      );
    prints.push(
      ...(await sql(
        `SELECT '${name}' AS name, count(*) AS rows, sum(hash(${cells})) AS hash FROM ${scan(lake, name)}`,
      )),
    );
  }
  return prints;
}

const results = Object.fromEntries(
  Object.keys(ENGINES)
    .filter((name) => options.wants(name) && !(hasEvents && name === 'Spark'))
    .map((name) => [name, []]),
);
let expected;
for (let run = 0; run < options.runs; run++) {
  for (const [name, runs] of Object.entries(results)) {
    // No lake is removed before the end, as that slows the making of files for a while on ext4.
    const lake = tempFolder();
    await warm(input);
    const figures = await ENGINES[name](lake);
    const sizes = tableFilesIn(lake)
      .filter((path) => path.endsWith('.parquet'))
      .map((path) => statSync(join(lake, path)).size);
    runs.push({ ...figures, bytes: sizes.reduce((a, b) => a + b) });
    console.error(`${name}, run ${run + 1}: ${seconds(figures.wall)}`);
    if (run > 0) continue;
    // The peers are spared repairing text, so the rows are compared without that.
    if (name === 'sparkify-etl') await ENGINES[name](lake, '--no-repair-text');
    const found = await fingerprint(lake);
    assert.deepEqual(found, (expected ??= found), `${name} gave other rows`);
  }
}

printMachine();
const medians = Object.entries(results).map(([name, runs]) => [
  name,
  ['wall', 'cpu', 'peak', 'bytes'].map((figure) => median(runs.map((run) => run[figure]))),
]);
printTable(
  [`median of ${options.runs}`, 'wall', 'CPU', 'peak memory', 'output'],
  medians.map(([name, [wall, cpu, peak, bytes]]) => [
    name,
    seconds(wall),
    seconds(cpu),
    mebibytes(peak),
    mebibytes(bytes),
  ]),
);
const [[first, ours], ...peers] = medians;
const ratios = (a, b) => a.map((value, index) => (value / b[index]).toFixed(2));
printTable(
  ['ratio', 'wall', 'CPU', 'peak memory', 'output'],
  peers.flatMap(([name, theirs]) => [
    [`${first} / ${name}`, ...ratios(ours, theirs)],
    [`${name} / ${first}`, ...ratios(theirs, ours)],
  ]),
);
console.log(`The same rows from each: ${expected.map(({ name, rows }) => `${name} ${rows}`).join(', ')}`);
if (results['sparkify-etl'])
  console.log(`Stages of the last run, in ms: ${formatCounts(results['sparkify-etl'].at(-1).report.stagesMs)}`);
