import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readDelta } from './delta/replay.js';
import { readLake } from './duckdb.js';
import { tempFolder } from './files.js';
import { readIceberg } from './iceberg/scan.js';
import { exec, ROOT } from './process.js';

// Each archive was written by the release that brought in its format, and is never made again. It holds `lake`, whose
// second commit (three plays and a song) is not yet moved in, and `raw` and `clean`, with two listen_events.
export const FORMATS = join(ROOT, 'test/ledger/released');

async function extract(archive) {
  const folder = tempFolder();
  await exec('tar', ['--extract', '--no-same-owner', '--file', join(FORMATS, archive), '--directory', folder]);
  return folder;
}

export async function unpacked(archive) {
  const folder = await extract(archive);
  return { lake: join(folder, 'lake'), raw: join(folder, 'raw'), clean: join(folder, 'clean') };
}

/** A lake with a longer past. `write-format-3.js` says what its archive holds. */
export async function unpackedHistory(name, group = 'histories') {
  const folder = await extract(`${group}/${name}.tar.gz`);
  const facts = JSON.parse(readFileSync(join(folder, 'facts.json')));
  return { lake: join(folder, 'lake'), again: join(folder, 'again'), later: join(folder, 'later'), ...facts };
}

/** The rows of each table in each format that a lake has, as JSON can hold them: a bigint is its digits. */
export async function readEveryFormat(lake) {
  const formats = {};
  if (existsSync(join(lake, 'songplays'))) formats.parquet = await readLake(lake);
  if (existsSync(join(lake, 'delta'))) formats.delta = await readDelta(lake);
  if (existsSync(join(lake, 'iceberg'))) formats.iceberg = await readIceberg(lake);
  return JSON.parse(JSON.stringify(formats, (_, value) => (typeof value === 'bigint' ? String(value) : value)));
}
