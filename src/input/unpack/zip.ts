// Lists the files of a zip through yauzl. That checks no checksum, believes a count of entries that macOS lets wrap at
// 65,536, refuses padding, and of two zips that were joined may read only the first. So those things are seen to here.
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { type ByteRange, readWhole } from '../../store/store.js';
import { asUnreadable, UnreadableError } from '../reject.js';
import { ByteStream, type Chunks } from './byte-stream.js';
import type { ArchiveEntry } from './tar.js';
import { type Allowance, decompress, isPadding, spend } from './unpack.js';

const BLOCK_BYTES = 2 ** 20;
const CACHED_BLOCKS = 4;
const DIRECTORY_ENTRY_SIGNATURE = Buffer.from('PK\x01\x02');
const END_SIGNATURE = Buffer.from('PK\x05\x06');
/** The record that ends a zip. Its last two bytes give the length of the comment that follows it. */
const END_BYTES = 22;
const MAX_COMMENT_BYTES = 0xffff;
/** What follows the central directory, but for the comment: the usual record, perhaps after zip64's and its locator. */
const END_RECORDS_BYTES = [END_BYTES, 56 + 20 + END_BYTES];
/** The compression methods that yauzl leaves to us, by their numbers in PKWARE's APPNOTE. */
const OTHER_METHODS: Record<number, string> = { 12: 'bzip2', 93: 'zstd' };

/** Serves yauzl's many small reads from a few large ones. */
class BlockReader extends yauzl.RandomAccessReader {
  readonly #blocks = new Map<number, Promise<Buffer>>();

  constructor(private readonly readRange: (range: ByteRange) => Chunks) {
    super();
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.bytes(start, end), { objectMode: false });
  }

  async *bytes(start: number, end: number): AsyncIterable<Buffer> {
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
  fileSize: number,
  readRange: (range: ByteRange) => Chunks,
  allowance: Allowance,
): AsyncIterable<ArchiveEntry> {
  try {
    const reader = new BlockReader(readRange);
    const size = await measureWithoutPadding(reader, fileSize);
    // Decoding the names would also refuse `/a` and `../a`, which do no harm here, as nothing is written by them.
    const zip = await yauzl.fromRandomAccessReaderPromise(reader, size, { autoClose: false, decodeStrings: false });
    zip.entryCount = Infinity;
    const entries = zip.eachEntry()[Symbol.asyncIterator]();
    const position = (): number => Number(zip.readEntryCursor);
    while (DIRECTORY_ENTRY_SIGNATURE.equals(await readWhole(reader.bytes(position(), position() + 4)))) {
      const entry = (await entries.next()).value as yauzl.Entry;
      const path = yauzl.getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false);
      yield { path, size: entry.uncompressedSize, read: () => readEntry(zip, entry, allowance) };
    }
    if (!END_RECORDS_BYTES.includes(size - zip.comment.length - position()))
      throw new UnreadableError('it is damaged, several zips that were joined, or one of over 4 GiB without zip64');
  } catch (error) {
    throw asUnreadable(error, 'zip');
  }
}

/** If anything but padding follows the zip, this is the file's size, which yauzl then refuses. */
async function measureWithoutPadding(reader: BlockReader, fileSize: number): Promise<number> {
  let contentEnd = 0;
  for (let end = fileSize; end > 0 && contentEnd === 0; end -= MAX_COMMENT_BYTES) {
    const start = Math.max(0, end - MAX_COMMENT_BYTES);
    const last = (await readWhole(reader.bytes(start, end))).findLastIndex((byte) => !isPadding(byte));
    if (last >= 0) contentEnd = start + last + 1;
  }
  // The zip's own last bytes look like padding too.
  const tailStart = Math.max(0, contentEnd - MAX_COMMENT_BYTES - END_BYTES);
  const tail = await readWhole(reader.bytes(tailStart, Math.min(fileSize, contentEnd + END_BYTES)));
  const at = tail.lastIndexOf(END_SIGNATURE);
  if (at < 0 || at + END_BYTES > tail.length) return fileSize;
  const zipEnd = tailStart + at + END_BYTES + tail.readUInt16LE(at + END_BYTES - 2);
  return zipEnd < contentEnd ? fileSize : Math.min(zipEnd, fileSize);
}

async function* readEntry(zip: yauzl.ZipFile, entry: yauzl.Entry, allowance: Allowance): AsyncIterable<Buffer> {
  if (entry.isEncrypted()) throw new UnreadableError('it is encrypted; unpack the zip with its password');
  const format = OTHER_METHODS[entry.compressionMethod];
  if (!format && !entry.canDecodeFileData())
    throw new UnreadableError(
      `the zip packs it by method ${entry.compressionMethod}, which is not read; unpack the zip`,
    );
  try {
    const stream = await zip.openReadStreamPromise(entry, format ? { decodeFileData: false } : {});
    let checksum = 0;
    for await (const chunk of format ? decompress(format, new ByteStream(stream), allowance) : (stream as Chunks)) {
      if (!format) spend(allowance, chunk.length);
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== entry.crc32) throw new Error('the checksum differs');
  } catch (error) {
    throw asUnreadable(error, 'zip');
  }
}
