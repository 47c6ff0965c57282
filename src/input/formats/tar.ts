import { pipeline, Readable } from 'node:stream';
import { extract } from 'tar-stream';
import { asUnreadable } from '../reject.js';
import { type Chunks, exhaust } from './chunks.js';

/** A file in an archive. One in a tar can be read once, and only until the next is asked for. */
export interface Entry {
  path: string;
  size: number;
  read: () => Chunks;
}

export async function* tarEntries(chunks: Chunks): AsyncIterable<Entry> {
  const tar = extract();
  pipeline(Readable.from(chunks, { highWaterMark: 1 }), tar as unknown as NodeJS.WritableStream, () => undefined);
  try {
    for await (const entry of tar) {
      const { name, size = 0, type } = entry.header;
      const content = entry[Symbol.asyncIterator]() as AsyncIterator<Buffer>;
      if (type !== 'directory') yield { path: name, size, read: () => remainderOf(content) };
      await exhaust(remainderOf(content));
    }
  } catch (error) {
    throw asUnreadable(error, 'tar');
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
