// Reads the records at the end of a zip. yauzl takes them on trust: it refuses padding after them, believes a count of
// entries that macOS lets wrap at 65,536, and of two zips that were joined it would read one.
import type { ByteRange } from '../../store/store.js';
import { UnreadableError } from '../reject.js';
import { isPadding } from './byte-queue.js';

const END_SIGNATURE = Buffer.from('PK\x05\x06', 'latin1');
const ZIP64_END_SIGNATURE = 0x06064b50;
const ENTRY_SIGNATURE = 0x04034b50;
const END_BYTES = 22;
/** The zip64 record and its locator, which lie just before the usual record. */
const ZIP64_END_BYTES = 56 + 20;
const MAX_COMMENT_BYTES = 0xffff;
const SEARCH_BYTES = 64 * 1024;

export type ReadBytes = (range: ByteRange) => Promise<Buffer>;

/** Where the zip lies in its file, and the size of its central directory, which lists the entries. */
export interface ZipExtent extends ByteRange {
  directoryBytes: number;
}

export async function findZip(size: number, read: ReadBytes): Promise<ZipExtent> {
  const contentEnd = await endBeforePadding(size, read);
  const tailStart = Math.max(0, contentEnd - MAX_COMMENT_BYTES - END_BYTES - ZIP64_END_BYTES);
  const tail = await read({ start: tailStart, end: Math.min(size, contentEnd + END_BYTES) });
  const at = tail.lastIndexOf(END_SIGNATURE);
  if (at < 0 || at + END_BYTES > tail.length) throw new Error('the record that ends a zip is missing');
  const end = tailStart + at + END_BYTES + tail.readUInt16LE(at + 20);
  if (end > size) throw new Error('its comment is cut off');
  if (end < contentEnd) throw new UnreadableError('other data follows its zip data');

  const directory = directoryOf(tail, at);
  const start = tailStart + directory.endInTail - directory.bytes - directory.offset;
  if (start < 0) throw new Error('its start or a part of it is missing');
  // What comes before a zip is usually a program that unpacks it. If it is the start of a zip, entries would be lost.
  if (start > 0 && (await read({ start: 0, end: 4 })).readUInt32LE() === ENTRY_SIGNATURE) {
    throw new UnreadableError('it is several zips that were joined, or one of over 4 GiB without zip64; unpack it');
  }
  return { start, end, directoryBytes: directory.bytes };
}

/** What the end records say of the central directory, and where it really ends. The usual record starts at `at`. */
function directoryOf(tail: Buffer, at: number): { bytes: number; offset: number; endInTail: number } {
  const zip64 = at - ZIP64_END_BYTES;
  if (zip64 < 0 || tail.readUInt32LE(zip64) !== ZIP64_END_SIGNATURE) {
    return { bytes: tail.readUInt32LE(at + 12), offset: tail.readUInt32LE(at + 16), endInTail: at };
  }
  const numberAt = (offset: number): number => Number(tail.readBigUInt64LE(zip64 + offset));
  return { bytes: numberAt(40), offset: numberAt(48), endInTail: zip64 };
}

async function endBeforePadding(size: number, read: ReadBytes): Promise<number> {
  for (let end = size; end > 0; end -= SEARCH_BYTES) {
    const start = Math.max(0, end - SEARCH_BYTES);
    const last = (await read({ start, end })).findLastIndex((byte) => !isPadding(byte));
    if (last >= 0) return start + last + 1;
  }
  return 0;
}
