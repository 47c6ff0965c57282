import { compressionsAlgorithms } from '@platformatic/kafka';
import { uncompressSync } from 'snappy';

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
/** The magic, then two version numbers. */
const XERIAL_HEADER_BYTES = 16;

/** Kafka's own producers frame Snappy as snappy-java does, in blocks with their lengths. The client knows only bare Snappy. */
export function acceptFramedSnappy(): void {
  const uncompress = (bytes: Buffer): Buffer => uncompressSync(bytes, { asBuffer: true }) as Buffer;
  const decompressSync: typeof compressionsAlgorithms.snappy.decompressSync = (data) => {
    const bytes = Buffer.isBuffer(data) ? data : data.buffer;
    if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return uncompress(bytes);
    const blocks: Buffer[] = [];
    for (let at = XERIAL_HEADER_BYTES; at < bytes.length; at += 4 + bytes.readUInt32BE(at)) {
      blocks.push(uncompress(bytes.subarray(at + 4, at + 4 + bytes.readUInt32BE(at))));
    }
    return Buffer.concat(blocks);
  };
  Object.assign(compressionsAlgorithms.snappy, { decompressSync });
}
