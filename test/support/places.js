import { cpSync } from 'node:fs';
import { tempFolder } from './files.js';

/** Where a suite keeps its input and lakes. startS3() gives the other such place. */
export const ON_DISK = {
  flags: {},
  newLocation: tempFolder,
  upload: (folder, to) => (to ? (cpSync(folder, to, { recursive: true }), to) : folder),
  download: (folder) => folder,
};
