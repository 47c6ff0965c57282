// node bench/planning.js [--terabytes N] [--files N]: the controller's memory for one incremental run on a very large lake.
// The ledger and the commit are real files, and so is the run, which has one new log. What is simulated is the
// listing of the old input, row files, spills and table files, none of which that run reads.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { loadSettings } from '#src/config/load.js';
import { shapeOfRun } from '#src/controller/context.js';
import { parsersOf } from '#src/controller/rows/plan-slices.js';
import { runPipeline } from '#src/controller/run.js';
import { checksumOf } from '#src/identity/digests.js';
import { LakeLog } from '#src/commits/lake-log.js';
import { Ledger } from '#src/stored-rows/ledger.js';
import { FolderStore } from '#src/store/folder.js';
import { Stores } from '#src/store/stores.js';
import { newRunReport } from '#src/telemetry/run-report.js';
import { tempFolder, writeFiles } from '../test/support/files.js';
import { inThisThread, runJob, SILENT } from '../test/support/pipeline.js';
import { DAY_MS, plays, song } from '../test/support/records.js';
import { measure, mebibytes, printMachine, printTable, seconds } from './measure.js';

const { values } = parseArgs({
  options: {
    terabytes: { type: 'string', default: '100' },
    files: { type: 'string', default: '1000000' },
    heap: { type: 'string', default: '768' },
    night: { type: 'string' },
  },
});
const DAYS = 3650;
const FIRST_DAY = Date.UTC(2005, 0, 1) / DAY_MS;
const BYTES_PER_PLAY = 550;
const SPILL_BYTES = 4e6;
const TABLE_FILE_BYTES = 1e7;

const defaults = loadSettings();
const { settings: shaped, schema } = shapeOfRun(defaults, undefined);
const PARSER_VERSION = parsersOf(shaped, schema, undefined).logs.version;
const FILES = Number(values.files);
const FILE_BYTES = (Number(values.terabytes) * 1e12) / FILES;
const PIECES = Math.ceil(FILE_BYTES / defaults.plan.sliceBytes);
const PIECE_ROWS = Math.round(FILE_BYTES / PIECES / BYTES_PER_PLAY);
const PLAYS = FILES * PIECES * PIECE_ROWS;
const PARTS_PER_DAY = Math.ceil(PLAYS / DAYS / defaults.plan.partitionRows);
const PARTS = DAYS * PARTS_PER_DAY;

/** Parsing gives flat strings, as a listing does. */
const flat = (value) => JSON.parse(JSON.stringify(value));
const idOf = (number) => checksumOf(String(number)).slice(0, 16);
const inputAt = (index) =>
  flat({
    key: `log_data/archive/events-${1e7 + index}.json`,
    size: FILE_BYTES,
    version: `"${checksumOf(`${index}`)}"`,
  });
const spillAt = (area, number) => ({
  key: `_sparkify/${area}/00000001/${idOf(number)}.spill`,
  offset: SPILL_BYTES - 900,
  bytes: 900,
  checksum: checksumOf(`${area} ${number}`),
});

function tableFileAt(table, part) {
  const date = new Date((FIRST_DAY + part / PARTS_PER_DAY) * DAY_MS);
  const folder = `${table}/year=${date.getUTCFullYear()}/month=${date.getUTCMonth() + 1}`;
  return `${folder}/part-00000001-${idOf(part)}-0.parquet`;
}

function partAt(part) {
  const edge = (index) => (FIRST_DAY + index / PARTS_PER_DAY) * DAY_MS;
  const rows = Math.floor(PLAYS / PARTS) + (part < PLAYS % PARTS ? 1 : 0);
  const files = ['songplays', 'time'].map((table) => {
    const path = tableFileAt(table, part);
    return { path, rows, bytes: TABLE_FILE_BYTES, checksum: checksumOf(path) };
  });
  const range = { start: edge(part), end: edge(part + 1) };
  return { kind: 'plays', range, files, rowsIn: rows, matched: rows, spills: [spillAt('spills', part)] };
}

function segmentsOf(input, index) {
  const { key, size, version } = inputAt(index);
  const days = [FIRST_DAY + Math.floor((index * DAYS) / FILES)];
  const edge = (piece) => Math.floor((size * piece) / PIECES);
  return Array.from({ length: PIECES }, (_, piece) => {
    const counts = { rows: PIECE_ROWS, notPlays: 20_000, files: piece === 0 ? 1 : undefined };
    return {
      id: idOf(index * PIECES + piece),
      kind: 'logs',
      parserVersion: PARSER_VERSION,
      piece: { start: edge(piece), end: edge(piece + 1), linesBefore: 0 },
      files: [{ name: join(input, key), size, version, state: 'present', changedIn: 1, counts, days }],
      rowFiles: [spillAt('rows', index * PIECES + piece)],
    };
  });
}

/** Makes a small real lake, and adds ten years to its commit. */
async function makeLake(job) {
  await runJob(job);
  const log = new LakeLog(new FolderStore(job.output));
  const commit = await log.read(1);
  for (let first = 0; first < FILES; first += 10_000) {
    const indexes = Array.from({ length: Math.min(10_000, FILES - first) }, (_, step) => first + step);
    const segments = indexes.flatMap((index) => segmentsOf(job.input, index));
    commit.history.pages.push(...(await new Ledger(new FolderStore(job.output), [], segments).saved(1)).manifests);
  }
  for (let part = 0; part < PARTS; part++) commit.parts.push(partAt(part));
  rmSync(join(job.output, log.keyOf(1)));
  await log.append(commit, undefined);
}

function* simulated(folder) {
  const each = function* (count, objectAt) {
    for (let index = 0; index < count; index++) yield { modifiedMs: 0, ...objectAt(index) };
  };
  if (folder === 'log_data') yield* each(FILES, inputAt);
  if (folder === 'songplays' || folder === 'time')
    yield* each(PARTS, (part) => flat({ key: tableFileAt(folder, part), size: TABLE_FILE_BYTES }));
  for (const [area, count] of Object.entries({ rows: FILES * PIECES, spills: PARTS })) {
    if (folder === `_sparkify/${area}`)
      yield* each(count, (index) => ({ key: `_sparkify/${area}/00000001/${idOf(index)}.spill`, size: SPILL_BYTES }));
  }
}

async function night(job) {
  const { list } = FolderStore.prototype;
  FolderStore.prototype.list = async function* (folder) {
    yield* list.call(this, folder);
    yield* simulated(folder);
  };
  const settings = loadSettings({ flags: { ...job, 'lock.expirySeconds': 3600 } });
  const [stores, report] = [new Stores(settings.s3), newRunReport()];
  const signal = new AbortController().signal;
  await runPipeline({ settings, stores, runner: inThisThread(stores), report, signal, log: SILENT });
  console.log(JSON.stringify(report));
}

if (values.night) await night(JSON.parse(values.night));
else {
  const input = writeFiles({ 'song_data/s.json': [song()], 'log_data/a.json': plays(10) });
  const job = { input, output: tempFolder(), missingInput: 'keep' };
  await makeLake(job);
  writeFiles({ 'log_data/b.json': plays(10, Date.UTC(2018, 10, 16)) }, input);
  const { wall, peak, stdout } = await measure(process.execPath, [
    `--max-old-space-size=${values.heap}`,
    fileURLToPath(import.meta.url),
    ...process.argv.slice(2),
    `--night=${JSON.stringify(job)}`,
  ]);
  const { files, tasks, stagesMs, commit } = JSON.parse(stdout);
  printMachine();
  printTable(
    ['input files', 'parsed', 'spills', 'partitions', 'made again', 'commit', 'wall', 'peak memory'],
    [
      [
        ...[files.read + files.reused, files.read, tasks.slices, tasks.partitions],
        ...[tasks.partitions - tasks.partitionsReused, commit, seconds(wall), mebibytes(peak)],
      ],
    ],
  );
  console.log(`Stages, in ms: ${JSON.stringify(stagesMs)}`);
}
