export type Compression = 'gzip' | 'zlib' | 'zstd' | 'bzip2';
export type Archive = 'zip' | 'tar';

/** Each is matched against a file's first bytes, taken as Latin-1. */
type Signatures<Name> = readonly (readonly [Name, RegExp])[];

/* eslint-disable no-control-regex -- these are binary formats */
const COMPRESSIONS: Signatures<Compression> = [
  ['gzip', /^\x1f\x8b/],
  ['zlib', /^\x78[\x01\x9c\xda]/],
  ['zstd', /^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/],
  ['bzip2', /^BZh[1-9](1AY&SY|\x17rE8P\x90)/],
];

const ARCHIVES: Signatures<Archive> = [
  ['zip', /^PK(\x03\x04|\x05\x06)/],
  ['tar', /^.{257}ustar( {2})?\0/s],
];

/** Formats that logs come in, and that are not read. */
const FOREIGN: Signatures<string> = [
  ['xz', /^\xfd7zXZ\0/],
  ['LZ4', /^\x04\x22\x4d\x18/],
  ['Snappy', /^(\xff\x06\0\0sNaPpY|\x82SNAPPY\0)/],
  ['7z', /^7z\xbc\xaf\x27\x1c/],
  ['RAR', /^Rar!\x1a\x07/],
  ['Parquet', /^PAR1\x15/],
  ['Avro', /^Obj\x01/],
];
/* eslint-enable no-control-regex */

const SIGNATURE_BYTES = 265;

function match<Name>(signatures: Signatures<Name>, head: Buffer): Name | undefined {
  const start = head.toString('latin1', 0, SIGNATURE_BYTES);
  return signatures.find(([, signature]) => signature.test(start))?.[0];
}

export const compressionOf = (head: Buffer): Compression | undefined => match(COMPRESSIONS, head);
export const archiveOf = (head: Buffer): Archive | undefined => match(ARCHIVES, head);
export const foreignFormatOf = (head: Buffer): string | undefined => match(FOREIGN, head);

/** A tar starts with a file's name, and so can start like anything. One byte rules out most other files. */
export const isTar = (head: Buffer): boolean => head[257] === 'u'.charCodeAt(0) && archiveOf(head) === 'tar';
