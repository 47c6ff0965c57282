import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SHARED, tempFolder } from './files.js';
import { exec } from './process.js';

/** The real data is not the project's to ship, and may lie beside the clone. */
export const HAS_REAL_DATA = existsSync(join(SHARED, 'data'));

/** A suite that needs the real data. Without that, its tests are shown as pending. */
export function withRealData(title, define) {
  if (HAS_REAL_DATA) describe(title, define);
  else describe.skip(`${title} (needs ../shared/data)`, define);
}

export async function unpack(name) {
  const folder = tempFolder();
  await exec('tar', [
    '--extract',
    '--no-same-owner',
    '--file',
    join(SHARED, 'data', `${name}.tar.gz`),
    '--directory',
    folder,
  ]);
  return folder;
}

export const REAL_COUNTS = 'songplays 6820, users 97, songs 14896, artists 9553, time 6813\n';

/** Compares a lake with the reference row by row, and gives the counts. */
export const checkLake = (input, lake) =>
  exec('sh', [join(SHARED, 'bin/check-lake'), input, lake, 'repaired-text', 'users-from-events', 'artists-by-name']);
