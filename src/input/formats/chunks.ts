export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

export const HEAD_BYTES = 1024;

/** The first bytes of a stream, and the whole stream again. */
export interface Peeked {
  head: Buffer;
  chunks: Chunks;
  /** For a stream that will not be read. */
  close: () => Promise<unknown>;
}

export const iteratorOf = (chunks: Chunks): AsyncIterator<Buffer> | Iterator<Buffer> =>
  Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();

export async function peek(source: Chunks, headBytes = HEAD_BYTES): Promise<Peeked> {
  const iterator = iteratorOf(source);
  const taken: Buffer[] = [];
  for (let bytes = 0; bytes < headBytes;) {
    const next = await iterator.next();
    if (next.done) break;
    taken.push(next.value);
    bytes += next.value.length;
  }
  const start = taken.length === 1 ? taken[0]! : Buffer.concat(taken);
  const close = async (): Promise<unknown> => iterator.return?.();
  async function* chunks(): AsyncIterable<Buffer> {
    try {
      yield start;
      for (let next = await iterator.next(); !next.done; next = await iterator.next()) yield next.value;
    } finally {
      await close();
    }
  }
  return { head: start.subarray(0, headBytes), chunks: chunks(), close };
}

/** Reads a stream to its end, for the errors that this brings out. */
export async function exhaust(chunks: Chunks): Promise<void> {
  for await (const chunk of chunks) void chunk;
}
