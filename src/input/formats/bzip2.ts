// unbzip2-stream's decoder, block by block. Its stream does not say where the bzip2 data ends, which padding requires.
import bitIterator from 'unbzip2-stream/lib/bit_iterator.js';
import bzip2 from 'unbzip2-stream/lib/bzip2.js';
import type { ByteQueue } from './byte-queue.js';

/** The decoder cannot wait for input, so more than the largest packed block is fetched before each one. */
const FETCHED_BYTES = 2 ** 20;
const BLOCK_UNIT_BYTES = 100_000;
const CHUNK_BYTES = 256 * 1024;

export async function* readBzip2Stream(queue: ByteQueue): AsyncIterable<Buffer> {
  let lastChunk: Buffer = Buffer.alloc(0);
  let givenBytes = 0;
  function nextChunk(): Buffer {
    const chunk = queue.takeFetched();
    if (!chunk) throw new Error('unexpected end of file');
    givenBytes += chunk.length;
    return (lastChunk = chunk);
  }

  await queue.fetch(FETCHED_BYTES);
  const bits = bitIterator(nextChunk);
  const scratch = new Int32Array(bzip2.header(bits) * BLOCK_UNIT_BYTES);
  const output = new ByteCollector();
  let checksum: number | null = 0;
  while (checksum !== null) {
    await queue.fetch(FETCHED_BYTES);
    checksum = bzip2.decompress(bits, output.add, scratch, scratch.length, checksum);
    yield* output.full.splice(0);
  }
  yield output.rest;
  queue.putBack(lastChunk.subarray(lastChunk.length - (givenBytes - bits.bytesRead)));
}

/** Gathers single bytes into chunks. */
class ByteCollector {
  readonly full: Buffer[] = [];
  #chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  #length = 0;

  readonly add = (byte: number): void => {
    this.#chunk[this.#length++] = byte;
    if (this.#length < CHUNK_BYTES) return;
    this.full.push(this.#chunk);
    this.#chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    this.#length = 0;
  };

  get rest(): Buffer {
    return this.#chunk.subarray(0, this.#length);
  }
}
