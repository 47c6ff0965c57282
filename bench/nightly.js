// node bench/nightly.js [--input FOLDER | --events N] [--runs N] [--only last-night,year,one-worker]: what an incremental run
// costs, when each brings a day of logs and 20 songs.
import { linkSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { formatCounts } from '#src/text.js';
import { filesIn, tempFolder, writeFiles } from '../test/support/files.js';
import { runJob } from '../test/support/pipeline.js';
import { song } from '../test/support/records.js';
import { generated, readOptions, warm } from './input.js';
import { measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const SONGS_A_NIGHT = 20;

const options = readOptions({ only: 'last-night,year' });
const source = options.input ?? (await generated(options.events));
const paths = filesIn(source);
const days = paths.filter((path) => path.startsWith('log_data'));
const results = {};

/** An input that has the songs and the first days, and a lake to make of it. */
function newJob(dayCount) {
  const [input, lake] = [tempFolder(), tempFolder()];
  const link = (path) => {
    mkdirSync(dirname(join(input, path)), { recursive: true });
    linkSync(join(source, path), join(input, path));
  };
  [...paths.filter((path) => !days.includes(path)), ...days.slice(0, dayCount)].forEach(link);
  let day = dayCount;
  return {
    input,
    lake,
    addNight() {
      const songs = Array.from({ length: SONGS_A_NIGHT }, (_, index) => {
        const id = `${day}N${index}`;
        return [`song_data/new/${id}.json`, [song({ song_id: `SO${id}`, artist_id: `AR${id}`, title: `Song ${id}` })]];
      });
      writeFiles(Object.fromEntries(songs), input);
      link(days[day++]);
    },
    async measure(name, ...more) {
      const args = ['run', '--input', input, '--output', lake, ...more];
      (results[name] ??= []).push(await measureSparkify(args));
    },
  };
}

if (options.wants('last-night')) {
  const job = newJob(days.length - options.runs);
  await warm(job.input);
  await job.measure('a full run');
  for (let night = 0; night < options.runs; night++) {
    job.addNight();
    await job.measure('a run after it');
    await job.measure('nothing new');
  }
  if (options.wants('one-worker')) await job.measure('a full run with one worker', '--full', '--workers', 1);
}

if (options.wants('year')) {
  const job = newJob(0);
  const [early, late] = [`runs 2 to ${options.runs + 1}`, `runs ${days.length - options.runs + 1} to ${days.length}`];
  for (let night = 1; night <= days.length; night++) {
    job.addNight();
    if (night > 1 && night <= options.runs + 1) await job.measure(early);
    else if (night > days.length - options.runs) await job.measure(late);
    // The nights between are run in this process, which spares their start.
    else await runJob({ input: job.input, output: job.lake });
  }
  console.log(`Files of stored rows after the last night: ${filesIn(join(job.lake, '_sparkify/rows')).length}`);
}

printMachine();
const wallOf = (runs) => median(runs.map(({ wall }) => wall));
printTable(
  ['median', 'wall', 'each run', 'of the first row', 'peak memory', 'files parsed'],
  Object.entries(results).map(([name, runs]) => [
    name,
    seconds(wallOf(runs)),
    runs.map(({ wall }) => wall.toFixed(2)).join(' '),
    (wallOf(runs) / wallOf(Object.values(results)[0])).toFixed(3),
    mebibytes(median(runs.map(({ peak }) => peak))),
    runs[0].report.files.read,
  ]),
);
for (const [name, runs] of Object.entries(results))
  console.log(`Stages of ${name}, in ms: ${formatCounts(runs.at(-1).report.stagesMs)}`);
