import { readLake } from './duckdb.js';
import { tempFolder, writeFiles } from './files.js';
import { runJob } from './pipeline.js';
import { NOON, play, song } from './records.js';

export const FIRST_NIGHT = { 'song_data/s.json': [song()], 'log_data/0.json': [play()] };

/** One more play and user, so that three tables have a file replaced. */
export const night = (number) => ({
  [`log_data/${number}.json`]: [play({ ts: NOON + number * 1001, userId: 100 + number, firstName: `Name${number}` })],
});

/** A lake of `count` commits. `run(files, flags)` adds to its input, and names no formats. */
export async function lakeOf(count, firstFlags = { formats: 'delta' }) {
  const [input, output] = [writeFiles(FIRST_NIGHT), tempFolder()];
  const run = (files = {}, flags = {}, options = {}) =>
    runJob({ input: writeFiles(files, input), output, ...flags }, options);
  await run({}, firstFlags);
  for (let number = 1; number < count; number++) await run(night(number));
  return { input, output, run };
}

/** The tables that a first run with the default formats makes of this input. */
export async function plainTablesOf(input) {
  const output = tempFolder();
  await runJob({ input, output });
  return readLake(output);
}
