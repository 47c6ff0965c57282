import { pipeline, Readable } from 'node:stream';
import { extract } from 'tar-stream';
import { asUnreadable } from '../reject.js';
import { type Chunks, exhaust } from './chunks.js';
import { TAR_BLOCK_BYTES } from './signatures.js';

/** tar-stream's types lack this option. */
const READS_V7: object = { allowUnknownFormat: true };
const ENDS_IN_MID_BLOCK = 'Unexpected end of data';

/** A file in an archive. One in a tar can be read once, and only until the next is asked for. */
export interface ArchiveEntry {
  path: string;
  size: number;
  read: () => Chunks;
}

/** @param onCutOff Called if the tar stops between two entries, without the block of zeros that ends one. */
export async function* tarEntries(chunks: Chunks, onCutOff: () => void): AsyncIterable<ArchiveEntry> {
  const blocks = new Blocks();
  const tar = extract(READS_V7);
  const source = Readable.from(blocks.pass(chunks), { highWaterMark: 1 });
  pipeline(source, tar as unknown as NodeJS.WritableStream, () => undefined);
  let entriesEnd = 0;
  try {
    for await (const entry of tar) {
      const { name, size = 0, type } = entry.header;
      const contentBytes = type === 'directory' ? 0 : size;
      entriesEnd = (entry as unknown as { offset: number }).offset + TAR_BLOCK_BYTES + contentBytes;
      const content = entry[Symbol.asyncIterator]() as AsyncIterator<Buffer>;
      if (type !== 'directory') yield { path: name, size, read: () => remainderOf(content) };
      await exhaust(remainderOf(content));
    }
  } catch (error) {
    // tar-stream refuses padding that is no whole number of blocks.
    const isPadded =
      error instanceof Error && error.message === ENDS_IN_MID_BLOCK && blocks.hasZeroBlockAfter(entriesEnd);
    if (!isPadded) throw asUnreadable(error, 'tar');
  }
  if (!blocks.hasZeroBlockAfter(entriesEnd)) onCutOff();
}

/** Notes where a tar's bytes end. tar-stream does not say whether it met the closing blocks. */
class Blocks {
  #bytes = 0;
  #nonZeroEnd = 0;

  async *pass(chunks: Chunks): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      const last = chunk.findLastIndex(Boolean);
      if (last >= 0) this.#nonZeroEnd = this.#bytes + last + 1;
      this.#bytes += chunk.length;
      yield chunk;
    }
  }

  hasZeroBlockAfter(position: number): boolean {
    return this.#bytes - Math.max(position, this.#nonZeroEnd) >= TAR_BLOCK_BYTES;
  }
}

/** A reader that stops early must not close the entry, which would end the whole archive. */
async function* remainderOf(content: AsyncIterator<Buffer>): AsyncIterable<Buffer> {
  try {
    for (let next = await content.next(); !next.done; next = await content.next()) yield next.value;
  } catch (error) {
    throw asUnreadable(error, 'tar');
  }
}
