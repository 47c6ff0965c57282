import { pipeline, Readable, type Transform } from 'node:stream';
import { createGunzip, createInflate, type Zlib } from 'node:zlib';
import { asUnreadable, UnreadableError } from '../reject.js';
import { type Allowance, spend } from './allowance.js';
import { type Chunks, peek } from './chunks.js';
import type { Compression } from './signatures.js';

const CHUNK_BYTES = 256 * 1024;
/** fzstd unpacks all that it is given at once, and this much can become 32 MiB. */
const ZSTD_STEP_BYTES = 1024;
/** zstd's own limit, unless it is told otherwise. */
const MAX_ZSTD_WINDOW_LOG = 27;

type Decompressor = (packed: Chunks, allowance: Allowance) => AsyncIterable<Buffer>;

const DECOMPRESSORS: Record<Compression, Decompressor> = {
  gzip: (packed, allowance) => inflate(packed, allowance, createGunzip({ chunkSize: CHUNK_BYTES }), 'gzip'),
  zlib: (packed, allowance) => inflate(packed, allowance, createInflate({ chunkSize: CHUNK_BYTES }), 'zlib'),
  zstd: unzstd,
  bzip2: bunzip,
};

export async function* decompress(format: Compression, packed: Chunks, allowance: Allowance): AsyncIterable<Buffer> {
  try {
    yield* DECOMPRESSORS[format](packed, allowance);
  } catch (error) {
    throw asUnreadable(error, format);
  }
}

async function* inflate(
  packed: Chunks,
  allowance: Allowance,
  inflater: Transform & Zlib,
  format: Compression,
): AsyncIterable<Buffer> {
  let packedBytes = 0;
  let contentEnd = 0;
  async function* counted(): AsyncIterable<Buffer> {
    for await (const chunk of packed) {
      const last = chunk.findLastIndex(Boolean);
      if (last >= 0) contentEnd = packedBytes + last + 1;
      packedBytes += chunk.length;
      yield chunk;
    }
  }
  const unpacked = pipeline(Readable.from(counted(), { highWaterMark: 1 }), inflater, () => undefined);
  for await (const chunk of unpacked as Chunks) {
    spend(allowance, chunk.length);
    yield chunk;
  }
  // zlib drops, without a word, whatever follows the last member.
  if (unpacked.bytesWritten < contentEnd) throw new UnreadableError(`other data follows its ${format} data`);
}

/** Node has zstd only from version 22. */
async function* unzstd(packed: Chunks, allowance: Allowance): AsyncIterable<Buffer> {
  const { Decompress } = await import('fzstd');
  const { head, chunks } = await peek(packed);
  const ready: Buffer[] = [];
  const decompressor = new Decompress((block) => {
    spend(allowance, block.length);
    ready.push(Buffer.from(block));
  });
  for await (const chunk of chunks) {
    if (zstdWindowLog(head) > MAX_ZSTD_WINDOW_LOG) throw new UnreadableError('its zstd window is over 128 MiB');
    for (let at = 0; at < chunk.length; at += ZSTD_STEP_BYTES) {
      decompressor.push(chunk.subarray(at, at + ZSTD_STEP_BYTES));
      yield* ready.splice(0);
    }
  }
  decompressor.push(new Uint8Array(0), true);
  yield* ready;
}

/** From the header of a frame (RFC 8878, 3.1.1.1); 0 where it names no window. */
function zstdWindowLog([magic, , , , flags = 0, window = 0]: Buffer): number {
  const hasWindow = magic === 0x28 && (flags & 0x20) === 0;
  return hasWindow ? 10 + (window >> 3) : 0;
}

/** The library's stream does its work, and reports its errors, inside `write` and `end`. */
async function* bunzip(packed: Chunks, allowance: Allowance): AsyncIterable<Buffer> {
  const { default: openDecompressor } = await import('unbzip2-stream');
  const decompressor = openDecompressor();
  const ready: Buffer[] = [];
  decompressor.on('data', (block: Buffer) => {
    spend(allowance, block.length);
    ready.push(block);
  });
  decompressor.on('error', (error: Error) => {
    // It meets the end of a cut-off file as a TypeError.
    throw error instanceof TypeError ? new Error('unexpected end of file') : error;
  });
  for await (const chunk of packed) {
    if (chunk.length > 0) decompressor.write(chunk);
    yield* ready.splice(0);
  }
  decompressor.end();
  yield* ready;
}
