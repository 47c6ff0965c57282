// node bench/join.js [--events N]: whether a large catalogue and many plays cost their sum, and not their product.
import { join } from 'node:path';
import { formatCounts } from '#src/text.js';
import { tempFolder } from '../test/support/files.js';
import { generated, readOptions, warm } from './input.js';
import { measureSparkify, mebibytes, printMachine, printTable, seconds } from './measure.js';

const { events, wants } = readOptions({ events: '2000000', only: '' });
const large = await generated(events, '--songs', 1_000_000, '--songs-per-file', 1000);
const small = await generated(365, '--songs', 10);
await warm(large);

const rows = [];
for (const [name, songs, logs, ...more] of [
  ['the songs alone', large, small],
  ['the plays alone', small, large],
  ['both', large, large],
  ...(wants('one-worker') ? [['both, with one worker', large, large, '--workers', 1]] : []),
]) {
  const input = ['--songs', join(songs, 'song_data'), '--logs', join(logs, 'log_data')];
  const settings = ['--song-partitions', 'year', '--set', 'plan.partitionRows=50000', ...more];
  rows.push({ name, ...(await measureSparkify(['run', ...input, '--output', tempFolder(), ...settings])) });
  console.error(`${name}: ${formatCounts(rows.at(-1).report.stagesMs)}`);
}
printMachine();
const sum = rows[0].wall + rows[1].wall;
printTable(
  ['input', 'wall', 'of the first two together', 'peak memory', 'plays matched'],
  rows.map(({ name, wall, peak, report }) => [
    name,
    seconds(wall),
    (wall / sum).toFixed(2),
    mebibytes(peak),
    report.plays.matched,
  ]),
);
