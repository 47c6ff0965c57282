import { join } from 'node:path';
import { tempFolder } from './files.js';
import { exec, ROOT } from './process.js';

// Each archive was written by the release that brought in its format, and is never made again. It holds `lake`, whose
// second commit (three plays and a song) is not yet moved in, and `raw` and `clean`, with two listen_events.
export const FORMATS = join(ROOT, 'test/lake/formats');

export async function unpacked(archive) {
  const folder = tempFolder();
  await exec('tar', ['--extract', '--no-same-owner', '--file', join(FORMATS, archive), '--directory', folder]);
  return { lake: join(folder, 'lake'), raw: join(folder, 'raw'), clean: join(folder, 'clean') };
}
