import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT } from './process.js';

/** Real data and a reference for it, which a clone may or may not have beside it. */
export const SHARED = join(ROOT, '../shared');

// Mocha ends its workers before they could clean up, so the first process owns the folder and the others inherit it.
if (!process.env.TEST_TEMP_FOLDER) {
  const folder = mkdtempSync(join(tmpdir(), 'sparkify-test-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  process.env.TEST_TEMP_FOLDER = folder;
}

export const tempFolder = () => mkdtempSync(join(process.env.TEST_TEMP_FOLDER, 't'));

export function copyOf(folder) {
  const copy = tempFolder();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

/** Writes `{ path: content }`; an array of records becomes JSON Lines. Returns the folder. */
export function writeFiles(files, folder = tempFolder()) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), Array.isArray(content) ? jsonLines(content) : content);
  }
  return folder;
}

/** A bigint is written as a bare number. */
export const toJson = (record, indent) =>
  JSON.stringify(record, (_, value) => (typeof value === 'bigint' ? `bigint:${value}` : value), indent).replace(
    /"bigint:(-?\d+)"/g,
    '$1',
  );

export const jsonLines = (records) => records.map((record) => `${toJson(record)}\n`).join('');

export const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((path) => statSync(join(folder, path)).isFile())
    .sort();

export const tableFilesIn = (lake) => filesIn(lake).filter((path) => !path.startsWith('_sparkify'));

/** Flips one bit of a file. `share` says how far into the file it lies. */
export function flipBit(path, share = 0.5) {
  const bytes = readFileSync(path);
  bytes[Math.floor(bytes.length * share)] ^= 1;
  writeFileSync(path, bytes);
}

/** Puts a backup in a folder's place. A merged one leaves the files that it does not have, as `aws s3 sync` does. */
export function restore(backup, folder, { isMerged = false } = {}) {
  if (!isMerged) rmSync(folder, { recursive: true, force: true });
  cpSync(backup, folder, { recursive: true });
}
