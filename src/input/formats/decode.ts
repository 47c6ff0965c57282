import { type Allowance, MAX_LAYERS, tooManyLayers } from './allowance.js';
import { type Chunks, peek, type Peeked } from './chunks.js';
import { archiveOf, compressionOf } from './signatures.js';

const LONE_SURROGATE = /\p{Surrogate}/u;
/** Never valid in UTF-8, and no character in windows-1252 either. */
const INVALID_BYTE = Buffer.of(0x81);

export interface Decoded extends Peeked {
  isCompressed: boolean;
}

/** Undoes compression and turns UTF-16 into UTF-8, going by the bytes and not by the file's name. */
export async function decode(source: Chunks, allowance: Allowance): Promise<Decoded> {
  let layers = 0;
  let stream = await peek(source);
  for (let format = compressionOf(stream.head); format; format = compressionOf(stream.head)) {
    if (++layers > MAX_LAYERS) {
      await stream.close();
      throw tooManyLayers();
    }
    const { decompress } = await import('./decompress.js');
    stream = await peek(decompress(format, stream.chunks, allowance));
  }
  const order = archiveOf(stream.head) ? undefined : utf16Order(stream.head);
  if (order) stream = await peek(fromUtf16(stream.chunks, order));
  return { ...stream, isCompressed: layers > 0 };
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
