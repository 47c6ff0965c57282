// node bench/nightly.js [--input FOLDER | --events N] [--runs N]: what reuse and a second worker save.

import { linkSync, mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { filesIn, tempFolder } from '../test/support/files.js';
import { generated, readOptions, warm } from './input.js';
import { measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const options = readOptions();
const source = options.input ?? (await generated(options.events));
const input = tempFolder();
const link = (path) => (
  mkdirSync(dirname(join(input, path)), { recursive: true }),
  linkSync(join(source, path), join(input, path))
);
filesIn(source).forEach(link);
const lastDay = filesIn(input).findLast((path) => path.startsWith('log_data'));
const run = (lake, ...more) =>
  warm(input).then(() => measureSparkify(['run', '--input', input, '--output', lake, ...more]));

const results = { 'all but the last day': [], 'one new day': [], 'nothing new': [], 'one worker': [] };
for (let round = 0; round < options.runs; round++) {
  const lake = tempFolder();
  rmSync(join(input, lastDay));
  results['all but the last day'].push(await run(lake));
  if (options.wants('one-worker')) results['one worker'].push(await run(tempFolder(), '--workers', 1));
  link(lastDay);
  results['one new day'].push(await run(lake));
  results['nothing new'].push(await run(lake));
}

printMachine();
const wallOf = (runs) => median(runs.map(({ wall }) => wall));
const rows = Object.entries(results).filter(([, runs]) => runs.length > 0);
printTable(
  [`median of ${options.runs}`, 'wall', 'of a full run', 'peak memory', 'files parsed'],
  rows.map(([name, runs]) => [
    name,
    seconds(wallOf(runs)),
    (wallOf(runs) / wallOf(rows[0][1])).toFixed(3),
    mebibytes(median(runs.map(({ peak }) => peak))),
    runs[0].report.files.read,
  ]),
);
console.log(`Stages of one new day, in ms: ${JSON.stringify(results['one new day'].at(-1).report.stagesMs)}`);
