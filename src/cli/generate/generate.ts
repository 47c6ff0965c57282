// The command `generate`, which makes up songs and logs that look like the real ones. The same seed gives the same files.
import { Option } from 'commander';
import pMap from 'p-map';
import { UsageError } from '../../errors.js';
import type { Store } from '../../store/store.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import { printable } from '../../telemetry/log.js';
import { PROGRAM, shellWord } from '../../telemetry/shell.js';
import { countOf } from '../../text.js';
import { dateOption, defineCommand, wholeOption } from '../command.js';
import { refuseLakeFolders } from '../out-file.js';
import { print } from '../printing.js';
import type { SampleSpec } from './world.js';

interface GenerateFlags {
  output: string;
  events: number;
  seed: number;
  songs?: number;
  users?: number;
  days: number;
  start: string;
  songsPerFile: number;
  textIds?: boolean;
  ifEmpty?: boolean;
}

/** What a run needs to read the logs of `text-ids.ts`. */
const TEXT_ID_FLAGS = '--field songId=track.id --field msPlayed=playback.ms';

export const generate = defineCommand<GenerateFlags>({
  usage: 'generate',
  summary: 'Make up input in the real layout, the same for the same seed.',
  settings: [],
  options: [
    new Option('--output <location>', 'Where song_data and log_data go.').makeOptionMandatory(),
    wholeOption('--events <n>', 'Events in the logs.', 1).default(10_000),
    wholeOption('--seed <n>', 'Another seed gives other data.', 0).default(1),
    wholeOption('--songs <n>', 'Songs in the catalogue. Default: one for 40 events, up to 15,000.', 1),
    wholeOption('--users <n>', 'Listeners. Default: one for 100 events.', 1),
    wholeOption('--days <n>', 'Days of logs.', 1).default(30),
    dateOption('--start <date>', 'The first day.').default('2018-11-01'),
    wholeOption('--songs-per-file <n>', 'The real set has one.', 1).default(1),
    new Option('--text-ids', "Logs like a real service's: UUIDs, track ids and the time played."),
    new Option('--if-empty', 'Do nothing, and succeed, where there is input already.'),
  ],
  examples: [
    'generate --output input --events 100000',
    'generate --output input --text-ids',
    'generate --output s3://sparkify/raw --events 10000000 --days 365 --seed 7',
  ],
  async action({ stores, options, signal }) {
    const { events, seed, days, start, songsPerFile, textIds } = options;
    const songs = options.songs ?? Math.min(15_000, Math.ceil(events / 40));
    const users = options.users ?? Math.ceil(events / 100);
    const store = await stores.open(options.output);
    refuseLakeFolders(store.location, '--output');
    for (const folder of ['song_data', 'log_data']) {
      for await (const { key } of store.list(folder)) {
        if (options.ifEmpty) return print(`${printable(store.location)} holds input already.`);
        throw new UsageError(
          `${store.location} already holds ${key}, and input is never changed. Choose an empty --output.`,
        );
      }
    }
    const spec: SampleSpec = { seed, events, songs, users, days, startMs: Date.parse(start), textIds };
    await generateInput(store, spec, songsPerFile, signal);
    print(`Wrote ${countOf(events, 'event')} and ${countOf(songs, 'song')}. Try next:`);
    print(`  ${PROGRAM} run --input ${shellWord(store.location)} --output lake${textIds ? ` ${TEXT_ID_FLAGS}` : ''}`);
  },
});

/** A day with more is written as several files, so memory does not grow with the events. */
const MAX_FILE_EVENTS = 100_000;

const jsonLines = (records: object[]): Buffer =>
  Buffer.from(records.map((record) => `${JSON.stringify(record)}\n`).join(''));

/** Writes song_data and log_data in the layout of the real set. */
export async function generateInput(
  store: Store,
  spec: SampleSpec,
  songsPerFile: number,
  signal?: AbortSignal,
): Promise<void> {
  const { EventMaker } = await import('./events.js');
  const { idOf, Random, songAt } = await import('./world.js');
  const writeSongs = (first: number): Promise<void> => {
    const track = idOf('TR', new Random(spec.seed, 5, first), first);
    const songs = Array.from({ length: Math.min(songsPerFile, spec.songs - first) }, (_, index) =>
      songAt(spec.seed, first + index),
    );
    return store.putFresh(`song_data/A/${track[2]}/${track[3]}/${track}.json`, jsonLines(songs));
  };
  await pMap(steps(0, spec.songs, songsPerFile), writeSongs, { concurrency: store.concurrency, signal });

  const maker = new EventMaker(spec);
  const eventsBefore = (day: number): number => Math.floor((spec.events * day) / spec.days);
  for (let day = 0; day < spec.days; day++) {
    const start = eventsBefore(day);
    const end = eventsBefore(day + 1);
    const date = isoDateOf(spec.startMs + day * DAY_MS);
    for (const first of steps(start, end, MAX_FILE_EVENTS)) {
      signal?.throwIfAborted();
      const part = first === start ? '' : `-${(first - start) / MAX_FILE_EVENTS}`;
      const key = `log_data/${date.slice(0, 4)}/${date.slice(5, 7)}/${date}-events${part}.json`;
      await store.putFresh(key, jsonLines(maker.eventsOf(day, first, Math.min(MAX_FILE_EVENTS, end - first))));
    }
  }
}

function* steps(start: number, end: number, step: number): Iterable<number> {
  for (let value = start; value < end; value += step) yield value;
}
