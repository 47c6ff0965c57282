import { rmSync } from 'node:fs';
import { mkdir, mkdtemp, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pMap from 'p-map';
import type { CacheSettings } from '../config/schema.js';
import { explainFileError } from '../errors.js';
import { filesOf, type TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { readTableFile, type Snapshot } from '../publish/snapshot.js';
import { parseS3 } from '../store/location.js';
import { ChangedError, locate } from '../store/store.js';
import { FileCache } from './file-cache.js';

const DOWNLOADS_AT_ONCE = 16;

export interface DownloadOptions {
  signal: AbortSignal;
  /** Without it, nothing is kept. */
  cache?: CacheSettings;
}

/** The folder also goes if the process exits first, as it does when a reader such as `head` leaves. */
export async function makeTempFolder(): Promise<{ folder: string; remove: () => void }> {
  const folder = await mkdtemp(join(tmpdir(), 'sparkify-etl-')).catch((error: unknown) => {
    throw explainFileError(error, 'make a temporary folder in', tmpdir());
  });
  const remove = (): void => {
    process.off('exit', remove);
    rmSync(folder, { recursive: true, force: true });
  };
  process.on('exit', remove);
  return { folder, remove };
}

/**
 * Checks each file, and lets DuckDB find it at its path below `folder`, which must not exist yet.
 *
 * @returns What to call after each query. It throws if a run has replaced one of the files meanwhile.
 */
export async function provideFiles(
  snapshot: Snapshot,
  files: readonly TableFile[],
  folder: string,
  options: DownloadOptions,
): Promise<() => Promise<void>> {
  const { lake, commit, isPublished } = snapshot;
  if (!isPublished || parseS3(lake.location)) {
    await downloadFiles(snapshot, files, folder, options);
    return () => Promise.resolve();
  }
  const versionOf = async ({ path }: TableFile): Promise<string | undefined> => (await lake.stat(path))?.version;
  const versions = await pMap(files, versionOf, { concurrency: lake.concurrency });
  await checkFiles(snapshot, files, options.signal);
  // The link keeps a * or a name=value in the lake's own path from meaning anything to DuckDB.
  await symlink(lake.location, folder, 'junction');
  return async () => {
    if (!(await new LakeLog(lake).has(commit.number + 1))) return;
    for (const [index, file] of files.entries())
      if ((await versionOf(file)) !== versions[index]) throw new ChangedError(locate(lake, file.path));
  };
}

/** From S3 it fetches only the files that no earlier question has. */
async function downloadFiles(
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

async function checkFiles(snapshot: Snapshot, files: readonly TableFile[], signal: AbortSignal): Promise<void> {
  await pMap(files, async (file) => void (await readTableFile(snapshot, file)), {
    concurrency: DOWNLOADS_AT_ONCE,
    signal,
  });
}
