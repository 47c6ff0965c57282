import { parseArgs } from 'node:util';
import { tempFolder } from '../test/support/files.js';
import { exec, sparkifyOk } from '../test/support/process.js';

/** The command line: `--input FOLDER` or `--events N`, `--runs N`, and `--only a,b`. */
export function readOptions(defaults) {
  const all = {
    input: undefined,
    only: undefined,
    'song-partitions': 'year,artist_id',
    compression: 'none',
    events: '1000000',
    runs: '3',
    ...defaults,
  };
  const { values } = parseArgs({
    options: Object.fromEntries(Object.keys(all).map((name) => [name, { type: 'string' }])),
  });
  const {
    input,
    compression,
    only,
    events,
    runs,
    'song-partitions': songPartitions,
    ...others
  } = { ...all, ...values };
  return {
    ...others,
    input,
    compression,
    songPartitions,
    events: Number(events),
    runs: Number(runs),
    wants: (name) => only?.split(',').includes(name) ?? true,
  };
}

export async function generated(events, ...more) {
  const folder = tempFolder();
  await sparkifyOk([
    'generate',
    '--output',
    folder,
    '--events',
    events,
    '--days',
    365,
    '--start',
    '2018-01-01',
    ...more,
  ]);
  return folder;
}

/** Brings the input into the page cache, so that no run pays for the disk and the next not. */
export const warm = (input) => exec('sh', ['-c', 'find "$1/" -type f -exec cat {} + > /dev/null', 'sh', input]);
