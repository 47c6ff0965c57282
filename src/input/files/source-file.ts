import { crc32 } from 'node:zlib';
import { type ByteRange, locate, readWhole, type Store } from '../../store/store.js';
import type { InputFile } from '../discover.js';
import type { Chunks } from '../formats/chunks.js';

/** Files up to this size are fetched whole, so that many can be fetched ahead. */
const SMALL_FILE_BYTES = 256 * 1024;

export interface SourceFile {
  /** The full name, for messages. */
  name: string;
  size: number;
  read: (range?: ByteRange) => Chunks;
  /** The whole of it, if that is at hand. */
  bytes?: Buffer;
  /** Set once a read finds that more has been appended since it was listed. */
  hasGrown?: boolean;
}

/** Works out the CRC-32 of a range of a file from the bytes that are being read anyway. */
export class RangeChecksum {
  #position: number;
  #crc = 0;

  constructor(private readonly range: ByteRange) {
    this.#position = range.start;
  }

  /** Undefined unless all of the range has been read in order, which a large zip is not. */
  get crc(): number | undefined {
    return this.#position === this.range.end ? this.#crc : undefined;
  }

  watch(file: SourceFile): void {
    if (file.bytes) return this.#add(file.bytes, 0);
    const { read } = file;
    file.read = (range) => this.#watched(read(range), range?.start ?? 0);
  }

  async *#watched(chunks: Chunks, start: number): AsyncIterable<Buffer> {
    let offset = start;
    for await (const chunk of chunks) {
      this.#add(chunk, offset);
      offset += chunk.length;
      yield chunk;
    }
  }

  #add(chunk: Buffer, offset: number): void {
    if (offset > this.#position) return;
    const unseen = chunk.subarray(this.#position - offset, this.range.end - offset);
    if (unseen.length === 0) return;
    this.#crc = crc32(unseen, this.#crc);
    this.#position += unseen.length;
  }
}

/** Never throws: a failure to fetch waits until the file is read, where it can be judged. */
export async function openInput(store: Store, listed: InputFile): Promise<SourceFile> {
  const onGrowth = (): void => void (file.hasGrown = true);
  const file: SourceFile = {
    name: locate(store, listed.key),
    size: listed.size,
    read: (range) => store.read(listed, range, onGrowth),
    bytes: undefined,
    hasGrown: false,
  };
  if (listed.size > SMALL_FILE_BYTES) return file;
  try {
    const bytes = await readWhole(file.read());
    file.bytes = bytes;
    file.read = (range) => [bytes.subarray(range?.start, range?.end)];
  } catch (error) {
    file.read = () => {
      throw error;
    };
  }
  return file;
}
