import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import pMap from 'p-map';
import { filesOf, type TableFile } from '../commits/commit.js';
import type { CacheSettings } from '../config/cache-settings.js';
import { explainFileError } from '../errors/file-errors.js';
import { readTableFile, type Snapshot } from '../lake/snapshot.js';
import { parseS3 } from '../store/location.js';
import { FileCache } from './file-cache.js';

const DOWNLOADS_AT_ONCE = 16;

export interface DownloadOptions {
  signal: AbortSignal;
  /** Without it, nothing is kept. */
  cache?: CacheSettings;
}

/** Puts each file at its path below `folder`. From S3 it fetches only those that no earlier question has. */
export async function downloadFiles(
  snapshot: Snapshot,
  files: readonly TableFile[],
  folder: string,
  { signal, cache: settings }: DownloadOptions,
): Promise<void> {
  const { lake, commit } = snapshot;
  const cache = settings && parseS3(lake.location) ? new FileCache(lake.location, settings) : undefined;
  const download = async (file: TableFile): Promise<void> => {
    const path = join(folder, file.path);
    const explain = (error: unknown): never => {
      throw explainFileError(error, 'write the temporary file', path);
    };
    await mkdir(dirname(path), { recursive: true }).catch(explain);
    if (await cache?.lend(file, path)) return;
    const bytes = await readTableFile(snapshot, file);
    await writeFile(path, bytes).catch(explain);
    await cache?.keep(file, path);
  };
  try {
    await pMap(files, download, { concurrency: DOWNLOADS_AT_ONCE, signal });
  } finally {
    await cache?.trim(filesOf(commit.parts));
  }
}

/** For files that DuckDB reads where they lie. */
export async function checkFiles(snapshot: Snapshot, files: readonly TableFile[], signal: AbortSignal): Promise<void> {
  await pMap(files, async (file) => void (await readTableFile(snapshot, file)), {
    concurrency: DOWNLOADS_AT_ONCE,
    signal,
  });
}
