import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { JobError, messageOf } from '../errors.js';
import { UnreadableError } from './reject.js';

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

export const HEAD_BYTES = 1024;
const CHUNK_BYTES = 256 * 1024;
const FREE_EXPANSION_BYTES = 64 * 2 ** 20;
const LONE_SURROGATE = /\p{Surrogate}/u;
/** Never valid in UTF-8, and no character in windows-1252 either. */
const INVALID_BYTE = Buffer.of(0x81);

/** What one archive may still expand to. */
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

/** The first bytes of a stream, and the whole stream again. */
export async function peek(source: Chunks): Promise<{ head: Buffer; chunks: Chunks; close: () => Promise<unknown> }> {
  const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  let head: Buffer = Buffer.alloc(0);
  while (head.length < HEAD_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
  }
  const close = async (): Promise<unknown> => iterator.return?.();
  async function* chunks(): AsyncIterable<Buffer> {
    try {
      yield head;
      for (let next = await iterator.next(); !next.done; next = await iterator.next()) yield next.value;
    } finally {
      await close();
    }
  }
  return { head: head.subarray(0, HEAD_BYTES), chunks: chunks(), close };
}

/** Unpacks gzip and turns UTF-16 into UTF-8, going by the bytes and not by the file's name. */
export async function decode(source: Chunks, allowance: Allowance): ReturnType<typeof peek> {
  let stream = await peek(source);
  if (stream.head[0] === 0x1f && stream.head[1] === 0x8b) stream = await peek(gunzip(stream.chunks, allowance));
  const order = utf16Order(stream.head);
  return order ? peek(fromUtf16(stream.chunks, order)) : stream;
}

/** For errors of a decompressor, which say that the file is at fault, unless they come from the store. */
export function asUnreadable(error: unknown, format: string): Error {
  if (error instanceof JobError || error instanceof UnreadableError) return error;
  return new UnreadableError(`it is not whole ${format} (${messageOf(error)})`);
}

async function* gunzip(packed: Chunks, allowance: Allowance): AsyncIterable<Buffer> {
  let [packedBytes, contentEnd] = [0, 0];
  async function* counted(): AsyncIterable<Buffer> {
    for await (const chunk of packed) {
      const last = chunk.findLastIndex(Boolean);
      if (last >= 0) contentEnd = packedBytes + last + 1;
      packedBytes += chunk.length;
      yield chunk;
    }
  }
  const source = Readable.from(counted(), { highWaterMark: 1 });
  const unpacked = pipeline(source, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined);
  try {
    for await (const chunk of unpacked as Chunks) {
      spend(allowance, chunk.length);
      yield chunk;
    }
  } catch (error) {
    throw asUnreadable(error, 'gzip');
  }
  // zlib drops, without a word, whatever follows the last member.
  if (unpacked.bytesWritten < contentEnd) throw new UnreadableError('other data follows its gzip data');
}

function utf16Order(head: Buffer): 'le' | 'be' | undefined {
  const start = head.toString('latin1', 0, 4);
  if (/^(\xff\xfe|[[{\s]\0[^\0]\0)/.test(start)) return 'le';
  return /^(\xfe\xff|\0[[{\s]\0[^\0])/.test(start) ? 'be' : undefined;
}

/** What is not valid UTF-16 becomes a byte that is not valid UTF-8, so that its record alone is rejected. */
async function* fromUtf16(chunks: Chunks, order: 'le' | 'be'): AsyncIterable<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([rest, chunk]);
    let end = bytes.length - (bytes.length % 2);
    const endsInHalfAPair = end > 0 && (bytes[order === 'le' ? end - 1 : end - 2]! & 0xfc) === 0xd8;
    if (endsInHalfAPair) end -= 2;
    rest = bytes.subarray(end);
    const units = bytes.subarray(0, end);
    const text = (order === 'le' ? units : units.swap16()).toString('utf16le');
    const runs = text.isWellFormed() ? [text] : text.split(LONE_SURROGATE);
    yield Buffer.concat(runs.flatMap((run) => [INVALID_BYTE, Buffer.from(run)]).slice(1));
  }
  if (rest.length > 0) yield INVALID_BYTE;
}
