// What a file's first bytes say of its format.
import { StringDecoder } from 'node:string_decoder';

export type InputCompression = 'gzip' | 'zlib' | 'zstd' | 'bzip2';
export type Archive = 'zip' | 'tar';

export const TAR_BLOCK_BYTES = 512;
const TAR_CHECKSUM = { start: 148, end: 156 };
const SIGNATURE_BYTES = 265;

/** A test of the first bytes, taken as Latin-1. */
function startsWith(signature: RegExp): (head: Buffer) => boolean {
  return (head) => signature.test(head.toString('latin1', 0, SIGNATURE_BYTES));
}

/* eslint-disable no-control-regex -- these are binary formats */
const COMPRESSIONS: Record<InputCompression, (head: Buffer) => boolean> = {
  gzip: startsWith(/^\x1f\x8b/),
  zlib: hasZlibHeader,
  zstd: startsWith(/^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/),
  bzip2: startsWith(/^BZh[1-9](1AY&SY|\x17rE8P\x90)/),
};
const isZip = startsWith(/^PK(\x03\x04|\x05\x06)/);
const hasTarMagic = startsWith(/^.{257}ustar( {2})?\0/s);

/** Formats that logs come in, and that are not read. */
const FOREIGN: Record<string, (head: Buffer) => boolean> = {
  xz: startsWith(/^\xfd7zXZ\0/),
  LZ4: startsWith(/^\x04\x22\x4d\x18/),
  LZO: startsWith(/^\x89LZO\0/),
  Snappy: startsWith(/^(\xff\x06\0\0sNaPpY|\x82SNAPPY\0)/),
  'Unix compress': startsWith(/^\x1f\x9d/),
  '7z': startsWith(/^7z\xbc\xaf\x27\x1c/),
  RAR: startsWith(/^Rar!\x1a\x07/),
  Parquet: startsWith(/^PAR1\x15/),
  Avro: startsWith(/^Obj\x01/),
};
const isLfsPointer = startsWith(/^version https:\/\/git-lfs\./);
/* eslint-enable no-control-regex */

export const hasSignatureOf = (format: InputCompression, head: Buffer): boolean => COMPRESSIONS[format](head);

export function compressionOf(head: Buffer): InputCompression | undefined {
  if (isTar(head)) return undefined;
  const format = (Object.keys(COMPRESSIONS) as InputCompression[]).find((name) => hasSignatureOf(name, head));
  // Some zlib headers are also the start of a word, such as "HK".
  return format === 'zlib' && isText(head) ? undefined : format;
}

export const archiveOf = (head: Buffer): Archive | undefined => (isTar(head) ? 'tar' : isZip(head) ? 'zip' : undefined);

/** Says what the file is and what to do about it, if it is in a known format that is not read. */
export function describeForeignFormat(head: Buffer): string | undefined {
  if (isLfsPointer(head)) return 'it is a Git LFS pointer, and not the file itself; fetch that with git lfs pull';
  const name = Object.keys(FOREIGN).find((format) => FOREIGN[format]!(head));
  return name && `it is ${name}, which is not read; convert it to JSON`;
}

/**
 * A tar starts with a file's name, and so can start like anything. The oldest kind, v7, has no magic, and is known by
 * its header's checksum. The byte where the magic would start rules out most other files.
 */
export function isTar(head: Buffer): boolean {
  if (head[257] === 'u'.charCodeAt(0)) return hasTarMagic(head);
  return head[257] === 0 && head.length >= TAR_BLOCK_BYTES && hasTarChecksum(head);
}

/** The checksum is the sum of the header's bytes, with its own field taken as spaces, in octal. */
function hasTarChecksum(head: Buffer): boolean {
  const { start, end } = TAR_CHECKSUM;
  const header = Buffer.from(head.subarray(0, TAR_BLOCK_BYTES)).fill(' ', start, end);
  return parseInt(head.toString('latin1', start, end), 8) === header.reduce((sum, byte) => sum + byte, 0);
}

/** RFC 1950: the method is deflate, the window is at most 32 KiB, and the two bytes are a multiple of 31. */
function hasZlibHeader(head: Buffer): boolean {
  return head.length >= 2 && (head[0]! & 0x8f) === 0x08 && head.readUInt16BE() % 31 === 0;
}

const isText = (head: Buffer): boolean => !new StringDecoder().write(head).includes('\ufffd');
