import { type Chunks, iteratorOf } from './chunks.js';

/** Tapes, block devices and preallocated files pad with zeros, and text tools add a line ending. */
export const isPadding = (byte: number): boolean => byte === 0 || byte === 0x0a || byte === 0x0d || byte === 0x20;

/** A stream from which a decompressor takes what it needs, and to which it returns what lies past its own end. */
export class ByteQueue {
  readonly #source: AsyncIterator<Buffer> | Iterator<Buffer>;
  /** Chunks that have been fetched and not yet taken. None is empty. */
  readonly #fetched: Buffer[] = [];
  #fetchedBytes = 0;

  constructor(chunks: Chunks) {
    this.#source = iteratorOf(chunks);
  }

  /** Fetches until this many bytes are at hand, or the stream ends. */
  async fetch(bytes: number): Promise<void> {
    while (this.#fetchedBytes < bytes) {
      const next = await this.#source.next();
      if (next.done) return;
      if (next.value.length > 0) this.#fetched.push(next.value);
      this.#fetchedBytes += next.value.length;
    }
  }

  /** The next chunk of those at hand. */
  takeFetched(): Buffer | undefined {
    const chunk = this.#fetched.shift();
    this.#fetchedBytes -= chunk?.length ?? 0;
    return chunk;
  }

  /** The next chunk, or undefined at the end of the stream. */
  async take(): Promise<Buffer | undefined> {
    await this.fetch(1);
    return this.takeFetched();
  }

  putBack(bytes: Buffer): void {
    if (bytes.length > 0) this.#fetched.unshift(bytes);
    this.#fetchedBytes += bytes.length;
  }

  /** The next bytes, which stay in the queue. There are fewer only at the end of the stream. */
  async peek(bytes: number): Promise<Buffer> {
    await this.fetch(bytes);
    return Buffer.concat(this.#fetched, Math.min(bytes, this.#fetchedBytes));
  }

  /** Resolves to whether anything follows the padding. */
  async skipPadding(): Promise<boolean> {
    for (let chunk = await this.take(); chunk; chunk = await this.take()) {
      const start = chunk.findIndex((byte) => !isPadding(byte));
      if (start < 0) continue;
      this.putBack(chunk.subarray(start));
      return true;
    }
    return false;
  }

  async close(): Promise<void> {
    await this.#source.return?.();
  }
}
