// A compressed file is one or more members, such as gzip's members or zstd's frames, perhaps with padding after each.
// Every byte of it is either unpacked and checked against the format's checksum, or is padding, or causes an error.
import type { Transform } from 'node:stream';
import { createGunzip, createInflate, type Zlib } from 'node:zlib';
import { asUnreadable, UnreadableError } from '../reject.js';
import { type Allowance, spend } from './allowance.js';
import { ByteQueue } from './byte-queue.js';
import type { Chunks } from './chunks.js';
import { type InputCompression, hasSignatureOf } from './signatures.js';

const CHUNK_BYTES = 256 * 1024;
const LONGEST_SIGNATURE_BYTES = 10;

/** Unpacks the member at the front of the queue, and leaves there whatever follows it. */
type MemberReader = (queue: ByteQueue) => AsyncIterable<Buffer>;

const LOAD_MEMBER_READER: Record<InputCompression, () => MemberReader | Promise<MemberReader>> = {
  gzip: () => (queue) => inflate(queue, createGunzip({ chunkSize: CHUNK_BYTES })),
  zlib: () => (queue) => inflate(queue, createInflate({ chunkSize: CHUNK_BYTES })),
  zstd: async () => (await import('./zstd.js')).readZstdFrame,
  bzip2: async () => (await import('./bzip2.js')).readBzip2Stream,
};

export async function* decompress(
  format: InputCompression,
  packed: Chunks,
  allowance: Allowance,
): AsyncIterable<Buffer> {
  const readMember = await LOAD_MEMBER_READER[format]();
  const queue = new ByteQueue(packed);
  try {
    for (;;) {
      for await (const chunk of readMember(queue)) {
        spend(allowance, chunk.length);
        yield chunk;
      }
      if (!(await queue.skipPadding())) return;
      const isAnotherMember = hasSignatureOf(format, await queue.peek(LONGEST_SIGNATURE_BYTES));
      if (!isAnotherMember) throw new UnreadableError(`other data follows its ${format} data`);
    }
  } catch (error) {
    throw asUnreadable(error, format);
  } finally {
    await queue.close();
  }
}

/** zlib ends its output where its data ends, and says nothing of the bytes that it left. So those are counted here. */
async function* inflate(queue: ByteQueue, inflater: Transform & Zlib): AsyncIterable<Buffer> {
  let lastChunk: Buffer = Buffer.alloc(0);
  let givenBytes = 0;
  async function feed(): Promise<void> {
    while (inflater.bytesWritten === givenBytes && !inflater.destroyed) {
      const chunk = await queue.take();
      if (!chunk) return void inflater.end();
      lastChunk = chunk;
      givenBytes += chunk.length;
      await new Promise((resolve) => inflater.write(chunk, resolve));
    }
  }
  feed().catch((error: Error) => inflater.destroy(error));
  yield* inflater as AsyncIterable<Buffer>;
  const unusedBytes = givenBytes - inflater.bytesWritten;
  queue.putBack(lastChunk.subarray(lastChunk.length - unusedBytes));
}
