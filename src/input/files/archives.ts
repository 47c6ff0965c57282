import { JobError } from '../../errors.js';
import { type ByteRange, readWhole } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import type { Chunks } from '../formats/chunks.js';
import { findZip } from '../formats/zip-end.js';
import { usualKindOf } from '../names.js';
import { UnreadableError, WithheldError } from '../reject.js';

/** A zip is read from its end, so one that is itself packed has to be held in memory. */
const MAX_INNER_ZIP_BYTES = 64 * 2 ** 20;

export interface Seekable {
  size: number;
  read: (range?: ByteRange) => Chunks;
}

/** A zip may start with anything, as one that unpacks itself does. */
export async function endsLikeZip({ size, read }: Seekable): Promise<boolean> {
  try {
    await findZip(size, (range) => readWhole(read(range)));
    return true;
  } catch (error) {
    if (error instanceof JobError || error instanceof WithheldError) throw error;
    return false;
  }
}

export async function holdInMemory(chunks: Chunks): Promise<Seekable> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    parts.push(chunk);
    size += chunk.length;
    if (size > MAX_INNER_ZIP_BYTES) throw new UnreadableError('it is a zip of over 64 MiB that is packed again');
  }
  const bytes = Buffer.concat(parts);
  return { size, read: (range) => [bytes.subarray(range?.start, range?.end)] };
}

/** The kind whose usual folder a file of an archive lies in. */
export const findKindInPath = (path: string): InputKind | undefined =>
  path.split('/').map(usualKindOf).findLast(Boolean);
