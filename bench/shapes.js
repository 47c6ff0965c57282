// node bench/shapes.js [--events N] [--only NAME,...,one-worker]: time and memory on awkward input.
import { createWriteStream, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { EventMaker } from '#src/cli/generate/events.js';
import { tempFolder } from '../test/support/files.js';
import { generated, readOptions } from './input.js';
import { measureSparkify, mebibytes, printMachine, printTable, seconds } from './measure.js';

const { events, wants } = readOptions({ events: '4500000' });
const START_MS = Date.UTC(2018, 0, 1);
const DAYS = 360;

/** Generated events, each passed through `change`, in files of `days` days. */
async function logs({ change = () => undefined, songs = 15_000, days = 1, gzip = false, count = events }) {
  const folder = await generated(1, '--songs', songs, '--songs-per-file', 250);
  rmSync(join(folder, 'log_data'), { recursive: true });
  mkdirSync(join(folder, 'log_data'));
  const perDay = Math.ceil(count / DAYS);
  const maker = new EventMaker({ seed: 1, events: count, songs, users: 45_000, days: DAYS, startMs: START_MS });
  function* textOf(first) {
    for (let day = first; day < first + days; day++) {
      const batch = maker.eventsOf(day, day * perDay, perDay);
      yield batch
        .map((event, index) => `${JSON.stringify({ ...event, ...change(event, day * perDay + index) })}\n`)
        .join('');
    }
  }
  for (let day = 0; day < DAYS; day += days) {
    const file = createWriteStream(join(folder, `log_data/${1000 + day}.json${gzip ? '.gz' : ''}`));
    await pipeline(textOf(day), ...(gzip ? [createGzip({ level: 1 })] : []), file);
  }
  return folder;
}

const everyOther = (changes) => (event, index) => (index % 2 === 0 && event.song ? changes : undefined);

const SHAPES = {
  usual: () => logs({}),
  'one-file': () => logs({ days: DAYS }),
  'one-gzip': () => logs({ days: DAYS, gzip: true }),
  'one-hour': () => logs({ change: (_, index) => ({ ts: START_MS + ((index * 7919) % 3_600_000) }) }),
  'one-user': () => logs({ change: everyOther({ userId: '1' }) }),
  'one-song': () => logs({ change: everyOther({ song: 'The Hit', artist: 'The Band', length: 200 }) }),
  '2m-users': () => logs({ change: (_, index) => ({ userId: String(1 + (Math.floor(index / 2) % 2_000_000) * 7) }) }),
  '1m-songs': () => logs({ songs: 1_000_000 }),
  '100k-files': () => generated(10_000, '--songs', 100_000),
};

const rows = [];
for (const [name, make] of Object.entries(SHAPES).filter(([name]) => wants(name))) {
  const [input, lake] = [await make(), tempFolder()];
  const run = (...more) =>
    measureSparkify(['run', '--input', input, '--output', lake, '--song-partitions', 'year', ...more]);
  const { wall, peak, report } = await run();
  const alone = wants('one-worker') ? mebibytes((await run('--full', '--workers', 1)).peak) : '';
  rows.push([name, report.records.read, report.tables.songplays.files, seconds(wall), mebibytes(peak), alone]);
  console.error(rows.at(-1).join('  '), JSON.stringify(report.stagesMs));
  for (const folder of [input, lake]) rmSync(folder, { recursive: true });
}
printMachine();
printTable(['shape', 'records', 'play files', 'wall', 'peak memory', 'with one worker'], rows);
