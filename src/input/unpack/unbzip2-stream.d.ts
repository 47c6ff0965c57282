declare module 'unbzip2-stream/lib/bit_iterator.js' {
  export interface BitReader {
    bytesRead: number;
  }
  export default function bitIterator(nextChunk: () => Buffer): BitReader;
}

declare module 'unbzip2-stream/lib/bzip2.js' {
  import type { BitReader } from 'unbzip2-stream/lib/bit_iterator.js';

  const bzip2: {
    /** Returns the size of the stream's blocks, in units of 100,000 bytes. */
    header(bits: BitReader): number;
    /** Unpacks and checks one block. Returns the checksum so far, or null once it has checked that of the whole stream. */
    decompress(
      bits: BitReader,
      onByte: (byte: number) => void,
      scratch: Int32Array,
      blockBytes: number,
      checksum: number,
    ): number | null;
  };
  export default bzip2;
}
