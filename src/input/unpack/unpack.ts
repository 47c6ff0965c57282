// Tells a file's type from its first bytes, never from its name, and undoes its compression.
//
// A compressed file is one or more members, such as gzip's members or zstd's frames, perhaps with padding after each.
// Every byte of it is either unpacked and checked against the format's checksum, or is padding, or causes an error.
import type { Transform } from 'node:stream';
import { createGunzip, createInflate, type Zlib } from 'node:zlib';
import { createDecoder, findMarkedEncoding } from '../../encoding.js';
import { startsLikeJson } from '../json/syntax.js';
import { asUnreadable, UnreadableError } from '../reject.js';
import { ByteStream, type Chunks } from './byte-stream.js';

export const HEAD_BYTES = 1024;
const CHUNK_BYTES = 256 * 1024;
const FREE_EXPANSION_BYTES = 64 * 2 ** 20;
/** How many times a file may be compressed, and how many archives it may lie in. */
const MAX_LAYERS = 8;
/** Tapes, block devices and preallocated files pad with zeros, and text tools add a line ending. */
export const isPadding = (byte: number): boolean => byte === 0 || byte === 0x0a || byte === 0x0d || byte === 0x20;
/** file-type's names for the formats that we know by another. */
const TYPE_NAMES: Record<string, string> = { zst: 'zstd', bz2: 'bzip2', jar: 'zip' };

/** By format: unpacks the member at the front of a stream, and leaves there whatever follows it. */
const MEMBER_READERS: Record<string, (packed: ByteStream) => Chunks | Promise<Chunks>> = {
  gzip: (packed) => inflate(packed, createGunzip({ chunkSize: CHUNK_BYTES })),
  zlib: (packed) => inflate(packed, createInflate({ chunkSize: CHUNK_BYTES })),
  zstd: async (packed) => (await import('./zstd.js')).readZstdFrame(packed),
  bzip2: async (packed) => (await import('./bzip2.js')).readBzip2Stream(packed),
};

/** What one stored file may still expand to, over all its layers. */
export interface Allowance {
  bytesLeft: number;
}

export const allowanceFor = (size: number, maxRatio: number): Allowance => ({
  bytesLeft: FREE_EXPANSION_BYTES + size * maxRatio,
});

export function spend(allowance: Allowance, bytes: number): void {
  allowance.bytesLeft -= bytes;
  if (allowance.bytesLeft < 0) throw new UnreadableError('it expands more than read.maxExpansionRatio allows');
}

export function checkLayers(layers: number): void {
  if (layers > MAX_LAYERS) throw new UnreadableError(`it is packed over ${MAX_LAYERS} times`);
}

export interface Unpacked {
  /** UTF-16 has become UTF-8, so that a line feed or a brace is one byte in any text. */
  stream: ByteStream;
  /** Such as `zip`, `tar` or `parquet`. Text has none, unless it starts like some format by chance. */
  type: string | undefined;
  isCompressed: boolean;
}

export async function unpack(source: Chunks, allowance: Allowance, layers = 0): Promise<Unpacked> {
  const stream = new ByteStream(source);
  try {
    checkLayers(layers);
    const head = await stream.peek(HEAD_BYTES);
    const type = await detectType(head);
    const isCompressed = layers > 0;
    if (type === 'utf-16') return { stream: new ByteStream(toUtf8(head, stream)), type: undefined, isCompressed };
    if (type === undefined || !(type in MEMBER_READERS)) return { stream, type, isCompressed };
    return await unpack(decompress(type, stream, allowance), allowance, layers + 1);
  } catch (error) {
    await stream.close();
    throw error;
  }
}

/** A tar starts with a file's name, and so can start like anything. */
export const hasTarMagic = (head: Buffer): boolean => head.toString('latin1', 257, 262) === 'ustar' && head[511] === 0;

/** file-type takes 40 ms to load, so JSON never gets as far as that. Each other test here mends one of its answers. */
async function detectType(head: Buffer): Promise<string | undefined> {
  // It takes a tar for a bitmap if the first name starts with "BM", and UTF-16 for MPEG audio.
  if (hasTarMagic(head)) return 'tar';
  if (head.length < 2 || startsLikeJson(head)) return undefined;
  if (findMarkedEncoding(head)?.startsWith('utf-16')) return 'utf-16';
  // It inflates gzip to look for a tar, which takes 0.9 ms a file.
  if (head.readUInt16BE() === 0x1f8b) return 'gzip';
  // It knows neither the skippable frame with which pzstd starts, nor zlib.
  if (head.toString('latin1', 1, 4) === '*M\x18') return 'zstd';
  if (hasZlibHeader(head)) return 'zlib';
  // Nor does it know Snappy or LZO, which leave some records as they are, and so could pass for a damaged log.
  const start = head.toString('latin1', 0, 10);
  if (start.startsWith('\x82SNAPPY\0') || start === '\xff\x06\0\0sNaPpY') return 'snappy';
  if (start.startsWith('\x89LZO\0')) return 'lzo';
  const { fileTypeFromBuffer } = await import('file-type');
  const found = await fileTypeFromBuffer(head);
  return found && (TYPE_NAMES[found.ext] ?? found.ext);
}

/** RFC 1950: the method is deflate, and the two bytes are a multiple of 31. Text that starts with "HK" passes that too. */
function hasZlibHeader(head: Buffer): boolean {
  const isText = !/\ufffd[^\ufffd]/.test(head.toString());
  return (head[0]! & 0x8f) === 0x08 && head.readUInt16BE() % 31 === 0 && !isText;
}

/** The text keeps a mark, so that `read.legacyEncoding` does not apply to it. */
async function* toUtf8(head: Buffer, chunks: Chunks): AsyncIterable<Buffer> {
  const decoder = createDecoder(head);
  try {
    let mark = '\ufeff';
    for await (const chunk of chunks) {
      yield Buffer.from(mark + decoder.decode(chunk, { stream: true }));
      mark = '';
    }
    yield Buffer.from(decoder.decode());
  } catch (error) {
    throw asUnreadable(error, 'UTF-16');
  }
}

export async function* decompress(format: string, packed: ByteStream, allowance: Allowance): AsyncIterable<Buffer> {
  try {
    do {
      for await (const chunk of await MEMBER_READERS[format]!(packed)) {
        spend(allowance, chunk.length);
        yield chunk;
      }
    } while (await skipPadding(packed));
  } catch (error) {
    throw asUnreadable(error, format);
  } finally {
    await packed.close();
  }
}

/** Resolves to whether anything follows the padding. */
async function skipPadding(stream: ByteStream): Promise<boolean> {
  for (let chunk = await stream.take(); chunk; chunk = await stream.take()) {
    const start = chunk.findIndex((byte) => !isPadding(byte));
    if (start < 0) continue;
    stream.putBack(chunk.subarray(start));
    return true;
  }
  return false;
}

/** zlib ends its output where its data ends, and says nothing of the bytes that it left. So those are counted here. */
async function* inflate(packed: ByteStream, inflater: Transform & Zlib): AsyncIterable<Buffer> {
  let lastChunk: Buffer = Buffer.alloc(0);
  let givenBytes = 0;
  async function feed(): Promise<void> {
    while (inflater.bytesWritten === givenBytes && !inflater.destroyed) {
      const chunk = await packed.take();
      if (!chunk) return void inflater.end();
      lastChunk = chunk;
      givenBytes += chunk.length;
      await new Promise((resolve) => inflater.write(chunk, resolve));
    }
  }
  feed().catch((error: Error) => inflater.destroy(error));
  yield* inflater as AsyncIterable<Buffer>;
  const unusedBytes = givenBytes - inflater.bytesWritten;
  packed.putBack(lastChunk.subarray(lastChunk.length - unusedBytes));
}
