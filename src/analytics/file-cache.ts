import { copyFile, link, mkdir, readdir, readFile, rename, rm, stat, utimes } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import pMap from 'p-map';
import type { CacheSettings } from '../config/schema.js';
import { checksumOf, digestOf, uniqueName } from '../identity.js';
import type { TableFile } from '../ledger/commits/commit.js';
import { DAY_MS } from '../tables/calendar.js';

const UNUSED_DAYS = 30;
const CALLS_AT_ONCE = 16;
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
    await pMap(names, examine, { concurrency: CALLS_AT_ONCE });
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
