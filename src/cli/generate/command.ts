import { Option } from 'commander';
import { UsageError } from '../../errors.js';
import { printable } from '../../telemetry/log.js';
import { PROGRAM, shellWord } from '../../telemetry/shell.js';
import { countOf } from '../../text.js';
import { defineCommand, print } from '../command.js';
import { dateOption, wholeOption } from '../options.js';
import { refuseLakeFolders } from '../out-file.js';

interface GenerateFlags {
  output: string;
  events: number;
  seed: number;
  songs?: number;
  users?: number;
  days: number;
  start: string;
  songsPerFile: number;
  ifEmpty?: boolean;
}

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
    new Option('--if-empty', 'Do nothing, and succeed, where there is input already.'),
  ],
  examples: [
    'generate --output input --events 100000',
    'generate --output s3://sparkify/raw --events 10000000 --days 365 --seed 7',
  ],
  async action({ stores, options, signal }) {
    const {
      events,
      seed,
      days,
      songs = Math.min(15_000, Math.ceil(events / 40)),
      users = Math.ceil(events / 100),
    } = options;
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
    const { generateInput } = await import('./generate.js');
    await generateInput(
      store,
      { seed, events, songs, users, days, startMs: Date.parse(options.start) },
      options.songsPerFile,
      signal,
    );
    print(`Wrote ${countOf(events, 'event')} and ${countOf(songs, 'song')}. Try next:`);
    print(`  ${PROGRAM} run --input ${shellWord(store.location)} --output lake`);
  },
});
