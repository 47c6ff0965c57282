// Brings a snapshot's table files to where DuckDB can read them. Those from S3 are kept in a cache for the next query.
import { rmSync } from 'node:fs';
import {
  copyFile,
  link,
  mkdir,
  mkdtemp,
  readdir,
  readFile,
  rename,
  rm,
  stat,
  symlink,
  utimes,
  writeFile,
} from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pMap from 'p-map';
import type { CacheSettings } from '../config/schema.js';
import { explainFileError } from '../errors.js';
import { checksumOf, digestOf, uniqueName } from '../identity.js';
import { filesOf, keyOfFile, type TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { filesOfTags } from '../ledger/commits/tags.js';
import { readTableFile, type Snapshot } from '../publish/snapshot.js';
import { parseS3 } from '../store/location.js';
import { ChangedError, locate } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';

const FILES_AT_ONCE = 16;

const tempFolders = new Set<string>();

function removeFolder(folder: string): void {
  tempFolders.delete(folder);
  if (tempFolders.size === 0) process.off('exit', removeAll);
  rmSync(folder, { recursive: true, force: true });
}

const removeAll = (): void => tempFolders.forEach(removeFolder);

/** The folder also goes if the process exits first, as it does when a reader such as `head` leaves. */
export async function makeTempFolder(): Promise<{ folder: string; remove: () => void }> {
  const folder = await mkdtemp(join(tmpdir(), 'sparkify-etl-')).catch((error: unknown) => {
    throw explainFileError(error, 'make a temporary folder in', tmpdir());
  });
  // One listener serves them all, as Node warns of more than ten.
  if (tempFolders.size === 0) process.on('exit', removeAll);
  tempFolders.add(folder);
  return { folder, remove: () => removeFolder(folder) };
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
  signal: AbortSignal,
  cache?: CacheSettings,
): Promise<() => Promise<void>> {
  const { lake, commit, isPublished } = snapshot;
  if (!isPublished || parseS3(lake.location)) {
    await downloadFiles(snapshot, files, folder, signal, cache);
    return () => Promise.resolve();
  }
  const versionOf = async (file: TableFile): Promise<string | undefined> => (await lake.stat(keyOfFile(file)))?.version;
  const versions = await pMap(files, versionOf, { concurrency: lake.concurrency });
  const check = async (file: TableFile): Promise<void> => void (await readTableFile(snapshot, file));
  await pMap(files, check, { concurrency: FILES_AT_ONCE, signal });
  // The link keeps a * or a name=value in the lake's own path from meaning anything to DuckDB.
  await symlink(lake.location, folder, 'junction');
  return async () => {
    if (!(await new LakeLog(lake).has(commit.number + 1))) return;
    for (const [index, file] of files.entries())
      if ((await versionOf(file)) !== versions[index]) throw new ChangedError(locate(lake, keyOfFile(file)));
  };
}

/** From S3 it fetches only the files that no earlier question has. */
async function downloadFiles(
  snapshot: Snapshot,
  files: readonly TableFile[],
  folder: string,
  signal: AbortSignal,
  settings?: CacheSettings,
): Promise<void> {
  const { lake, commit } = snapshot;
  const cache = settings && parseS3(lake.location) ? new FileCache(lake.location, settings) : undefined;
  const download = async (file: TableFile): Promise<void> => {
    const path = join(folder, keyOfFile(file));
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
    await pMap(files, download, { concurrency: FILES_AT_ONCE, signal });
  } finally {
    await cache?.trim([...filesOf(commit.parts), ...filesOfTags(commit.tags)]);
  }
}

const UNUSED_DAYS = 30;
/** The digests of a lake's location and of a file, and for a draft a random ending. Nothing else is ever removed. */
const ENTRY_NAME = /^[0-9a-f]{32}-[0-9a-f]{32}(-[0-9a-f]+)?$/;

interface CachedFile {
  path: string;
  bytes: number;
  usedMs: number;
}

/**
 * Keeps a lake's table files on this disk for the next question. A file can be replaced under its name, so its entry is
 * named by its checksum too, and is never stale. A cache that cannot be used only costs the downloads.
 */
export class FileCache {
  readonly #folder: string;
  readonly #lakeName: string;

  constructor(
    location: string,
    private readonly settings: CacheSettings,
  ) {
    const caches = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
    this.#folder = settings.folder || join(caches, 'sparkify-etl', 'lakes');
    this.#lakeName = digestOf(location);
  }

  /** Whether the file was here, and is now also at `target`, where another process's trimming cannot reach it. */
  async lend(file: TableFile, target: string): Promise<boolean> {
    const entry = join(this.#folder, this.#nameOf(file));
    try {
      if (checksumOf(await readFile(entry)) !== file.checksum) return false;
      await utimes(entry, new Date(), new Date());
      await linkOrCopy(entry, target);
      return true;
    } catch {
      return false;
    }
  }

  async keep(file: TableFile, source: string): Promise<void> {
    if (file.bytes > this.settings.bytes) return;
    const entry = join(this.#folder, this.#nameOf(file));
    const draft = `${entry}-${uniqueName()}`;
    try {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      await linkOrCopy(source, draft);
      await rename(draft, entry);
    } catch {
      await discard(draft);
    }
  }

  /** Drops this lake's files that its commit no longer has, and of all lakes' those that were used longest ago. */
  async trim(current: readonly TableFile[]): Promise<void> {
    const wanted = new Set(current.map((file) => this.#nameOf(file)));
    const names = (await readdir(this.#folder).catch(() => [])).filter((name) => ENTRY_NAME.test(name));
    const entries: CachedFile[] = [];
    const examine = async (name: string): Promise<void> => {
      const path = join(this.#folder, name);
      if (name.startsWith(this.#lakeName) && !wanted.has(name)) return discard(path);
      const found = await stat(path).catch(() => undefined);
      if (found) entries.push({ path, bytes: found.size, usedMs: found.mtimeMs });
    };
    await pMap(names, examine, { concurrency: FILES_AT_ONCE });
    let totalBytes = 0;
    for (const { path, bytes, usedMs } of entries.sort((a, b) => b.usedMs - a.usedMs)) {
      totalBytes += bytes;
      if (totalBytes > this.settings.bytes || usedMs < Date.now() - UNUSED_DAYS * DAY_MS) await discard(path);
    }
  }

  #nameOf({ path, checksum }: TableFile): string {
    return `${this.#lakeName}-${digestOf([path, checksum])}`;
  }
}

const linkOrCopy = (from: string, to: string): Promise<void> => link(from, to).catch(() => copyFile(from, to));

const discard = (path: string): Promise<void> => rm(path, { force: true }).catch(() => undefined);
