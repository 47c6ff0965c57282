// node bench/planning.js [--terabytes N] [--files N] [--heap MIB] [--new-column] [--expired]
//
// Measures the controller's memory for one run on a very large lake. The run has one new log. With --new-column it also
// declares a column, so that every file is parsed again and every partition is written again. With --expired the old
// logs have left the input, so their stored records are remapped in place of being parsed. To be parsed again, a
// simulated log has to be larger than one slice of 64 MiB.
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { loadSettings } from '#src/config/load.js';
import { runPipeline } from '#src/controller/run.js';
import { newRunReport } from '#src/telemetry/run-report.js';
import { tempFolder, writeFiles } from '../test/support/files.js';
import { SILENT } from '../test/support/pipeline.js';
import { plays, song } from '../test/support/records.js';
import { measure, mebibytes, printMachine, printTable, seconds } from './measure.js';
import { SimulatedLake } from './simulated-lake.js';

const { values } = parseArgs({
  options: {
    terabytes: { type: 'string', default: '100' },
    files: { type: 'string', default: '1000000' },
    heap: { type: 'string', default: '1536' },
    'new-column': { type: 'boolean', default: false },
    expired: { type: 'boolean', default: false },
    job: { type: 'string' },
  },
});
const size = { bytes: Number(values.terabytes) * 1e12, files: Number(values.files), isExpired: values.expired };

/** The run that is measured, which has a process of its own. */
async function runController(job) {
  const columns = values['new-column'] ? 'songplays.arm:string=experiment.arm' : '';
  const settings = loadSettings({ flags: { ...job, columns, 'lock.expirySeconds': 3600 } });
  const { stores, runner } = new SimulatedLake(job, size).simulate();
  const report = newRunReport();
  await runPipeline({ settings, stores, runner, report, signal: new AbortController().signal, log: SILENT });
  console.log(JSON.stringify({ ...report, jobs: runner.jobs }));
}

async function makeLakeAndMeasure() {
  const input = writeFiles({ 'song_data/s.json': [song()], 'log_data/a.json': plays(10) });
  const job = { input, output: tempFolder() };
  await new SimulatedLake(job, size).create();
  writeFiles({ 'log_data/b.json': plays(10, Date.UTC(2018, 10, 16)) }, input);
  const { wall, peak, stdout } = await measure(process.execPath, [
    ...process.execArgv,
    `--max-old-space-size=${values.heap}`,
    fileURLToPath(import.meta.url),
    ...process.argv.slice(2),
    `--job=${JSON.stringify(job)}`,
  ]);

  const { files, tasks, tables, stagesMs, jobs } = JSON.parse(stdout);
  const madeAgain = tasks.partitions - tasks.partitionsReused;
  printMachine();
  printTable(
    ['files parsed', 'segments', 'plays', 'partitions', 'made again', 'wall', 'peak memory'],
    [[files.read, tasks.slices, tables.songplays.rows, tasks.partitions, madeAgain, seconds(wall), mebibytes(peak)]],
  );
  console.log(`Sets of tasks: ${JSON.stringify(jobs)}\nStages, in ms: ${JSON.stringify(stagesMs)}`);
}

await (values.job ? runController(JSON.parse(values.job)) : makeLakeAndMeasure());
