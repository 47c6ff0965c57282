// unbzip2-stream's decoder, block by block. Its own stream refuses padding, and unpacks all the blocks of a chunk at
// once, which a small file can make gigabytes.
import bitIterator from 'unbzip2-stream/lib/bit_iterator.js';
import bzip2 from 'unbzip2-stream/lib/bzip2.js';
import type { ByteStream } from './byte-stream.js';

/** The decoder cannot wait for input, so more than the largest packed block is fetched before each one. */
const FETCHED_BYTES = 2 ** 20;
const BLOCK_UNIT_BYTES = 100_000;
const CHUNK_BYTES = 256 * 1024;

export async function* readBzip2Stream(packed: ByteStream): AsyncIterable<Buffer> {
  let lastChunk: Buffer = Buffer.alloc(0);
  let givenBytes = 0;
  function nextChunk(): Buffer {
    const chunk = packed.takeFetched();
    if (!chunk) throw new Error('unexpected end of file');
    givenBytes += chunk.length;
    return (lastChunk = chunk);
  }

  const fullChunks: Buffer[] = [];
  let output = Buffer.allocUnsafe(CHUNK_BYTES);
  let outputBytes = 0;
  function addByte(byte: number): void {
    output[outputBytes++] = byte;
    if (outputBytes < CHUNK_BYTES) return;
    fullChunks.push(output);
    output = Buffer.allocUnsafe(CHUNK_BYTES);
    outputBytes = 0;
  }

  await packed.fetch(FETCHED_BYTES);
  const bits = bitIterator(nextChunk);
  const scratch = new Int32Array(bzip2.header(bits) * BLOCK_UNIT_BYTES);
  let checksum: number | null = 0;
  while (checksum !== null) {
    await packed.fetch(FETCHED_BYTES);
    checksum = bzip2.decompress(bits, addByte, scratch, scratch.length, checksum);
    yield* fullChunks.splice(0);
  }
  yield output.subarray(0, outputBytes);
  packed.putBack(lastChunk.subarray(lastChunk.length - (givenBytes - bits.bytesRead)));
}
