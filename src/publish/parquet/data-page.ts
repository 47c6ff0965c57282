import type { ByteWriter } from 'hyparquet-writer';
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js';
import type { ChunkValues } from './chunk-values.js';

/** The part of a ByteWriter that the encoder uses, without its check for room at every byte. */
class PageBytes {
  offset = 0;

  constructor(readonly bytes: Buffer) {}

  appendUint8(byte: number): void {
    this.bytes[this.offset++] = byte;
  }

  appendVarInt(number: number): void {
    let rest = number;
    for (; rest >= 0x80; rest >>>= 7) this.appendUint8(rest | 0x80);
    this.appendUint8(rest);
  }

  appendPacked(values: Uint32Array, bitWidth: number): void {
    writeRleBitPackedHybrid(this as unknown as ByteWriter, values, bitWidth);
  }
}

/** The levels with their length in front, then the codes with their width in front, or else the values. */
export function dataPage({ rows, levels, plain, plainCount, codes }: ChunkValues): Uint8Array {
  // Packing takes at most a header and the bits of its values for every eight of them.
  const page = new PageBytes(Buffer.allocUnsafe(64 + (levels ? rows : 0) + (codes ? codes.length * 5 : plain.length)));
  page.offset = 4;
  if (levels) page.appendPacked(levels, 1);
  else {
    page.appendVarInt(rows * 2); // One run of ones.
    page.appendUint8(1);
  }
  page.bytes.writeUInt32LE(page.offset - 4, 0);
  if (codes) {
    const bitWidth = Math.max(1, 32 - Math.clz32(plainCount - 1));
    page.appendUint8(bitWidth);
    page.appendPacked(codes, bitWidth);
  } else {
    page.bytes.set(plain, page.offset);
    page.offset += plain.length;
  }
  return page.bytes.subarray(0, page.offset);
}
