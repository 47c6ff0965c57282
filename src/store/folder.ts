import fs from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import pMap from 'p-map';
import { codeOf, explainFileError, isMissing, JobError } from '../errors.js';
import { uniqueName } from '../identity.js';
import {
  flushFileSystem,
  flushPath,
  inFolder,
  readAt,
  readFolder,
  renameInto,
  replaceFile,
  unlessMissing,
  withFile,
  writeDurably,
} from './file-calls.js';
import {
  type ByteRange,
  ChangedError,
  locate,
  type Move,
  OWN_FOLDER,
  removeWhere,
  type Store,
  type StoredObject,
} from './store.js';

const CHUNK_BYTES = 256 * 1024;
const LONGEST_BLOCK_MS = 25;
const MOVES_AT_ONCE = 64;
/** Flushing a whole file system also waits for other programs' writes, so it pays only for many files. */
const MOST_FLUSHED_SINGLY = 1000;
const UNFINISHED = `${OWN_FOLDER}/tmp`;

const versionOf = (stats: fs.Stats): string => [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join('-');

/** The same file, and longer. One that was rewritten in place looks so too, and its new version shows at the next listing. */
const hasOnlyGrown = (stats: fs.Stats, listed: Pick<StoredObject, 'size' | 'version'>): boolean =>
  listed.version.startsWith(`${stats.ino}-`) && stats.size > listed.size;

/** Uses synchronous calls, which cost a fraction of the thread pool's on small files. */
export class FolderStore implements Store {
  readonly concurrency = 1;
  readonly hasFreeMoves = true;
  readonly requests = {};
  #yieldedAtMs = 0;

  constructor(readonly location: string) {}

  async checkReadable(): Promise<void> {
    await this.topLevel();
  }

  async checkWritable(): Promise<void> {
    await this.#attempt('write to', '', () => inFolder(locate(this, OWN_FOLDER), () => fs.statSync(this.location)));
    const key = `${UNFINISHED}/probe-${uniqueName()}`;
    await this.create(key, Buffer.from(key));
    await this.remove([key]);
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const pending = [{ key: folder, links: [] as number[] }];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const { key: parent, links } = next;
      const found: StoredObject[] = [];
      await this.#attempt('list', parent, (path) => {
        const keyOf = (name: string): string => (parent === '' ? name : `${parent}/${name}`);
        const { entries, invalidNames } = readFolder(path);
        for (const name of invalidNames) found.push(unopenable(keyOf(name), 'its name is not UTF-8; rename it'));
        for (const entry of entries) {
          const key = keyOf(entry.name);
          if (entry.isDirectory()) {
            pending.push({ key, links });
            continue;
          }
          const stats = unlessMissing(() => fs.statSync(`${path}/${entry.name}`));
          if (!stats && entry.isSymbolicLink()) found.push(unopenable(key, 'it is a link that leads nowhere'));
          else if (stats?.isFile()) found.push(describe(key, stats));
          else if (stats?.isDirectory() && !links.includes(stats.ino))
            pending.push({ key, links: [...links, stats.ino] });
        }
      });
      for (const object of found) yield object;
    }
  }

  topLevel(): Promise<string[]> {
    return this.#attempt('read the folder', '', (path) => fs.readdirSync(path));
  }

  stat(key: string): Promise<StoredObject | undefined> {
    return this.#attempt('read', key, (path) => {
      const stats = unlessMissing(() => fs.statSync(path));
      return stats?.isFile() ? describe(key, stats) : undefined;
    });
  }

  get(key: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#attempt('read', key, (path) =>
      unlessMissing(() =>
        range ? withFile(path, 'r', (file) => readAt(file, range.start, range.end)) : fs.readFileSync(path),
      ),
    );
  }

  async *read(
    object: Omit<StoredObject, 'modifiedMs'>,
    range?: ByteRange,
    onGrowth?: () => void,
  ): AsyncIterable<Buffer> {
    const end = Math.min(range?.end ?? Infinity, object.size);
    for (let start = range?.start ?? 0; start < end; start += CHUNK_BYTES) {
      yield await this.#attempt('read', object.key, (path) => {
        const chunk = unlessMissing(() =>
          withFile(path, 'r', (file) => {
            const bytes = readAt(file, start, Math.min(start + CHUNK_BYTES, end));
            const stats = fs.fstatSync(file);
            if (versionOf(stats) === object.version) return bytes;
            if (!onGrowth || !hasOnlyGrown(stats, object)) return undefined;
            onGrowth();
            return bytes;
          }),
        );
        if (!chunk) throw new ChangedError(path);
        return chunk;
      });
    }
  }

  async put(key: string, body: Buffer): Promise<void> {
    await this.#install(key, body, fs.renameSync);
  }

  putFresh(key: string, body: Buffer): Promise<void> {
    return this.#attempt('write', key, (path) => inFolder(path, () => fs.writeFileSync(path, body)));
  }

  putFile(key: string, source: string): Promise<void> {
    return this.#attempt('write', key, (path) => replaceFile(path, source));
  }

  async flush(keys: readonly string[]): Promise<void> {
    if (keys.length > MOST_FLUSHED_SINGLY && (await flushFileSystem(this.location))) return;
    const flushFile = async (path: string): Promise<void> => {
      if (!(await flushPath(path))) throw new JobError(`${path} vanished before it was flushed. Run again.`);
    };
    await pMap(keys, (key) => this.#attempt('flush', key, flushFile), { concurrency: MOVES_AT_ONCE });
    await this.flushNames(keys);
  }

  /** A file's name is safe only once every folder above it is. */
  async flushNames(keys: readonly string[]): Promise<void> {
    if (process.platform === 'win32') return;
    const folders = new Set(keys.map(dirname));
    // The loop also visits what it adds, and so climbs to the top.
    for (const folder of folders) folders.add(dirname(folder));
    if (folders.size > MOST_FLUSHED_SINGLY && (await flushFileSystem(this.location))) return;
    await pMap(folders, (folder) => this.#attempt('flush', folder, flushPath), { concurrency: MOVES_AT_ONCE });
  }

  create(key: string, body: Buffer): Promise<boolean> {
    return this.#install(key, body, fs.linkSync);
  }

  /** The cost is in the kernel, and the thread pool spreads that over the cores. */
  async move(moves: readonly Move[], signal?: AbortSignal): Promise<Move[]> {
    const lost: Move[] = [];
    const moveOne = async ({ from, to, overwrites }: Move): Promise<void> => {
      const source = locate(this, from);
      const target = locate(this, to);
      try {
        await renameInto(source, target);
      } catch (error) {
        if (!isMissing(error) || fs.existsSync(source)) throw explainFileError(error, 'write', target);
        if (overwrites || !fs.existsSync(target)) lost.push({ from, to });
      }
    };
    await pMap(moves, moveOne, { concurrency: MOVES_AT_ONCE, signal });
    this.#pruneAbove([...lost.map(({ to }) => to), ...moves.map(({ from }) => from)]);
    return lost;
  }

  async remove(keys: readonly string[]): Promise<void> {
    for (const key of keys) await this.#attempt('remove', key, (path) => unlessMissing(() => fs.unlinkSync(path)));
    this.#pruneAbove(keys);
  }

  discardUnfinished(beforeMs: number): Promise<void> {
    return removeWhere(this, UNFINISHED, ({ modifiedMs }) => modifiedMs < beforeMs);
  }

  /** Writes aside, then gives the file its name. False when `name` finds that taken. */
  #install(key: string, body: Buffer, name: (aside: string, path: string) => void): Promise<boolean> {
    return this.#attempt('write', key, async (path) => {
      const aside = locate(this, `${UNFINISHED}/${uniqueName()}`);
      try {
        await writeDurably(aside, body);
        inFolder(path, () => name(aside, path));
        if (process.platform !== 'win32') unlessMissing(() => withFile(dirname(path), 'r', fs.fsyncSync));
        return true;
      } catch (error) {
        if (codeOf(error) === 'EEXIST' && fs.existsSync(path)) return false;
        throw error;
      } finally {
        if (fs.existsSync(aside)) fs.unlinkSync(aside);
      }
    });
  }

  /** S3 has no empty folders, and readers take one for a partition. */
  #pruneAbove(keys: readonly string[]): void {
    for (let folder of new Set(keys.map(dirname))) {
      try {
        for (; folder !== '.'; folder = dirname(folder)) fs.rmdirSync(locate(this, folder));
      } catch {
        // It holds something else, or another process has pruned it.
      }
    }
  }

  async #attempt<T>(action: string, key: string, operation: (path: string) => T | Promise<T>): Promise<T> {
    if (performance.now() - this.#yieldedAtMs > LONGEST_BLOCK_MS) {
      await setImmediate(); // Lets signals and the lock's heartbeat in.
      this.#yieldedAtMs = performance.now();
    }
    const path = locate(this, key);
    try {
      return await operation(path);
    } catch (error) {
      throw explainFileError(error, action, path);
    }
  }
}

const unopenable = (key: string, fault: string): StoredObject => ({ key, size: 0, version: '', modifiedMs: 0, fault });

function describe(key: string, stats: fs.Stats): StoredObject {
  return { key, size: stats.size, version: versionOf(stats), modifiedMs: stats.mtimeMs };
}
