import { dirname } from 'node:path/posix';
import { checksumOf, uniqueName } from '../../identity.js';
import type { Store } from '../../store/store.js';
import { fileName, stagedKey, type Staging, type TableFile } from './commit.js';

/** Where a move is a second write, smaller files share one object, and publishing writes each from its range. */
const PACKED_BELOW_BYTES = 256 * 1024;
const FULL_PACK = { bytes: 7 * 2 ** 20, files: 10_000 };

interface StageOptions {
  /** See `TableFile`. */
  content?: string;
  /** The file may take over the name of a published one in its folder. */
  replacesInPlace?: boolean;
}

/** Stores table files until their commit is published. */
export class Stager {
  readonly #replaced: Map<string, TableFile>;
  readonly #replacedFolders: Set<string>;
  #attempt = uniqueName();
  #count = 0;
  #pack: { key?: string; bodies: Buffer[]; bytes: number } = { bodies: [], bytes: 0 };

  /** @param replaces Published files, which stay where the same one is made again. */
  constructor(
    private readonly lake: Store,
    private readonly staging: Staging,
    replaces: readonly TableFile[],
  ) {
    this.#replaced = new Map();
    this.#replacedFolders = new Set(replaces.map(({ path }) => dirname(path)));
    for (const file of replaces) {
      this.#replaced.set(`${dirname(file.path)} ${file.checksum}`, file);
      if (file.content) this.#replaced.set(`${dirname(file.path)} ${file.content}`, file);
    }
  }

  /** The published file in a folder that has this checksum or digest of its content. */
  published(folder: string, digest: string): TableFile | undefined {
    return this.#replaced.get(`${folder} ${digest}`);
  }

  async stage(folder: string, rows: number, body: Buffer, options: StageOptions = {}): Promise<TableFile> {
    const { content, replacesInPlace } = options;
    const checksum = checksumOf(body);
    const same = this.published(folder, checksum);
    if (same) return content ? { ...same, content } : same;
    const path = `${folder}/${fileName(this.staging.number, this.#attempt, this.#count++)}`;
    const file: TableFile = { path, rows, bytes: body.length, checksum, content };
    // A stalled publisher that held a pack in memory could write over a later file. A move can succeed only once.
    const mustBeMoved = replacesInPlace && this.#replacedFolders.has(folder);
    if (mustBeMoved || this.lake.hasFreeMoves || body.length >= PACKED_BELOW_BYTES) {
      await this.lake.putFresh(stagedKey(this.staging, file), body);
      return file;
    }
    const pack = this.#pack;
    file.packedAt = pack.bytes;
    pack.key = stagedKey(this.staging, file);
    pack.bodies.push(body);
    pack.bytes += body.length;
    if (pack.bytes >= FULL_PACK.bytes || pack.bodies.length >= FULL_PACK.files) await this.finish();
    return file;
  }

  /** Stores what is still held in memory. */
  async finish(): Promise<void> {
    const { key, bodies } = this.#pack;
    this.#pack = { bodies: [], bytes: 0 };
    this.#attempt = uniqueName();
    if (key) await this.lake.putFresh(key, Buffer.concat(bodies));
  }
}
