// The one kind of stream that peeking at a file and unpacking it share.
export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** A stream whose next bytes can be looked at, and to which a decompressor returns what lies past its own end. */
export class ByteStream implements AsyncIterable<Buffer> {
  readonly #source: AsyncIterator<Buffer> | Iterator<Buffer>;
  /** Chunks that have been fetched and not yet taken. None is empty. */
  readonly #fetched: Buffer[] = [];
  #fetchedBytes = 0;

  constructor(chunks: Chunks) {
    this.#source = Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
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

  /** The next bytes, which stay in the stream. There are fewer only at its end. */
  async peek(bytes: number): Promise<Buffer> {
    await this.fetch(bytes);
    return Buffer.concat(this.#fetched, Math.min(bytes, this.#fetchedBytes));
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

  async close(): Promise<void> {
    await this.#source.return?.();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    try {
      for (let chunk = await this.take(); chunk; chunk = await this.take()) yield chunk;
    } finally {
      await this.close();
    }
  }
}

/** Reads a stream to its end, for the errors that this brings out. */
export async function exhaust(chunks: Chunks): Promise<void> {
  for await (const chunk of chunks) void chunk;
}
