import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SHARED, tempFolder } from './files.js';
import { exec } from './process.js';

/** Defines tests only where the real data lies beside the clone. It is not the project's to ship. */
export function withRealData(define) {
  if (existsSync(join(SHARED, 'data'))) define();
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

export const REAL_COUNTS = 'songplays 6820, users 96, songs 14896, artists 9553, time 6813\n';

/** Compares a lake with the reference row by row, and gives the counts. */
export const checkLake = (input, lake) => exec('sh', [join(SHARED, 'bin/check-lake'), input, lake]);
