// Lists the files of a tar through tar-stream, which does not say whether it met the blocks that end the archive.
import { pipeline, Readable } from 'node:stream';
import { extract } from 'tar-stream';
import { asUnreadable } from '../reject.js';
import { type Chunks, exhaust } from './byte-stream.js';

const BLOCK_BYTES = 512;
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
  let readBytes = 0;
  let nonZeroEnd = 0;
  let entriesEnd = 0;
  const hasEndBlock = (): boolean => readBytes - Math.max(entriesEnd, nonZeroEnd) >= BLOCK_BYTES;
  async function* counted(): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      const last = chunk.findLastIndex(Boolean);
      if (last >= 0) nonZeroEnd = readBytes + last + 1;
      readBytes += chunk.length;
      yield chunk;
    }
  }

  const tar = extract(READS_V7);
  pipeline(Readable.from(counted(), { highWaterMark: 1 }), tar as unknown as NodeJS.WritableStream, () => undefined);
  try {
    for await (const entry of tar) {
      const { name, size = 0, type } = entry.header;
      const contentBytes = type === 'directory' ? 0 : size;
      entriesEnd = (entry as unknown as { offset: number }).offset + BLOCK_BYTES + contentBytes;
      const content = entry[Symbol.asyncIterator]() as AsyncIterator<Buffer>;
      if (type !== 'directory') yield { path: name, size, read: () => readRest(content) };
      await exhaust(readRest(content));
    }
  } catch (error) {
    // tar-stream refuses padding that is no whole number of blocks.
    const isPadded = error instanceof Error && error.message === ENDS_IN_MID_BLOCK && hasEndBlock();
    if (!isPadded) throw asUnreadable(error, 'tar');
  }
  if (!hasEndBlock()) onCutOff();
}

/** A reader that stops early must not close the entry, which would end the whole archive. */
async function* readRest(content: AsyncIterator<Buffer>): AsyncIterable<Buffer> {
  try {
    for (let next = await content.next(); !next.done; next = await content.next()) yield next.value;
  } catch (error) {
    throw asUnreadable(error, 'tar');
  }
}
