import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { readWhole, type ByteRange } from '../../store/store.js';
import { asUnreadable, UnreadableError } from '../reject.js';
import { spend, type Allowance } from './allowance.js';
import type { Chunks } from './chunks.js';
import { decompress } from './decompress.js';
import type { InputCompression } from './signatures.js';
import type { ArchiveEntry } from './tar.js';
import { findZip } from './zip-end.js';

const BLOCK_BYTES = 2 ** 20;
const CACHED_BLOCKS = 4;
/** An entry in the central directory, before its name, extra fields and comment. */
const DIRECTORY_ENTRY_BYTES = 46;

/** The compression methods that yauzl leaves to us, by their numbers in PKWARE's APPNOTE. */
const OTHER_METHODS: Record<number, InputCompression> = { 12: 'bzip2', 93: 'zstd' };
const FOREIGN_METHODS: Record<number, string> = { 9: 'Deflate64', 14: 'LZMA', 95: 'xz', 98: 'PPMd' };

/** Serves yauzl's many small reads from a few large ones. */
class BlockReader extends yauzl.RandomAccessReader {
  /** Where the zip starts in its file. yauzl's positions count from there. */
  zipStart = 0;
  readonly #blocks = new Map<number, Promise<Buffer>>();

  constructor(private readonly readRange: (range: ByteRange) => Chunks) {
    super();
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.bytes({ start: this.zipStart + start, end: this.zipStart + end }), { objectMode: false });
  }

  async *bytes({ start, end }: ByteRange): AsyncIterable<Buffer> {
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
): AsyncIterable<ArchiveEntry> {
  try {
    const reader = new BlockReader(readRange);
    const { start, end, directoryBytes } = await findZip(size, (range) => readWhole(reader.bytes(range)));
    if (directoryBytes === 0) return;
    reader.zipStart = start;
    // Decoding the names would also refuse `/a` and `../a`, which do no harm here, as nothing is written by them.
    const options = { autoClose: false, decodeStrings: false };
    const zip = await yauzl.fromRandomAccessReaderPromise(reader, end - start, options);
    // The count of entries wraps around in zips from macOS, so the directory's size says where they end.
    zip.entryCount = Infinity;
    let bytesLeft = directoryBytes;
    for await (const entry of zip.eachEntry()) {
      const path = yauzl.getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false);
      yield { path, size: entry.uncompressedSize, read: () => readChecked(zip, entry, allowance) };
      bytesLeft -= DIRECTORY_ENTRY_BYTES + entry.fileNameLength + entry.extraFieldLength + entry.fileCommentLength;
      if (bytesLeft === 0) return;
    }
  } catch (error) {
    throw asUnreadable(error, 'zip');
  }
}

async function* readChecked(zip: yauzl.ZipFile, entry: yauzl.Entry, allowance: Allowance): AsyncIterable<Buffer> {
  try {
    let checksum = 0;
    for await (const chunk of unpack(zip, entry, allowance)) {
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== entry.crc32) throw new Error('the checksum differs');
  } catch (error) {
    throw asUnreadable(error, 'zip');
  }
}

async function* unpack(zip: yauzl.ZipFile, entry: yauzl.Entry, allowance: Allowance): AsyncIterable<Buffer> {
  if (entry.isEncrypted()) throw new UnreadableError('it is encrypted; unpack the zip with its password');
  const foreign = FOREIGN_METHODS[entry.compressionMethod];
  if (foreign) throw new UnreadableError(`the zip packs it with ${foreign}, which is not read; unpack the zip`);
  const format = OTHER_METHODS[entry.compressionMethod];
  if (format) {
    yield* decompress(format, await zip.openReadStreamPromise(entry, { decodeFileData: false }), allowance);
    return;
  }
  for await (const chunk of (await zip.openReadStreamPromise(entry)) as Chunks) {
    spend(allowance, chunk.length);
    yield chunk;
  }
}
