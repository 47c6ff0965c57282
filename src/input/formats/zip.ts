import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { type ByteRange, readWhole } from '../../store/store.js';
import { asUnreadable } from '../reject.js';
import { type Allowance, spend } from './allowance.js';
import type { Chunks } from './chunks.js';
import type { Entry } from './tar.js';

const BLOCK_BYTES = 2 ** 20;
const CACHED_BLOCKS = 4;

/** Serves yauzl's many small reads from a few large ones. */
class BlockReader extends yauzl.RandomAccessReader {
  readonly #blocks = new Map<number, Promise<Buffer>>();

  constructor(private readonly readRange: (range: ByteRange) => Chunks) {
    super();
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.#bytes(start, end), { objectMode: false });
  }

  async *#bytes(start: number, end: number): AsyncIterable<Buffer> {
    for (let from = start - (start % BLOCK_BYTES); from < end; from += BLOCK_BYTES) {
      const block = this.#blocks.get(from) ?? readWhole(this.readRange({ start: from, end: from + BLOCK_BYTES }));
      this.#blocks.delete(from);
      this.#blocks.set(from, block);
      if (this.#blocks.size > CACHED_BLOCKS) this.#blocks.delete(this.#blocks.keys().next().value!);
      yield (await block).subarray(Math.max(0, start - from), end - from);
    }
  }
}

export async function* zipEntries(
  size: number,
  readRange: (range: ByteRange) => Chunks,
  allowance: Allowance,
): AsyncIterable<Entry> {
  try {
    const zip = await yauzl.fromRandomAccessReaderPromise(new BlockReader(readRange), size, { autoClose: false });
    for await (const entry of zip.eachEntry()) {
      yield { path: entry.fileName, size: entry.uncompressedSize, read: () => unpack(zip, entry, allowance) };
    }
  } catch (error) {
    throw asUnreadable(error, 'zip');
  }
}

async function* unpack(zip: yauzl.ZipFile, entry: yauzl.Entry, allowance: Allowance): AsyncIterable<Buffer> {
  try {
    let checksum = 0;
    for await (const chunk of (await zip.openReadStreamPromise(entry)) as Chunks) {
      spend(allowance, chunk.length);
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== entry.crc32) throw new Error('the checksum differs');
  } catch (error) {
    throw asUnreadable(error, 'zip');
  }
}
