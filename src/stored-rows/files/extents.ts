import { checksumOf } from '../../identity/digests.js';
import { ArchivedError, type ByteRange, type Store } from '../../store/store.js';
import { numbered, ownKey } from '../../commits/own-files.js';

/** Parsed rows and their ledger. They are the record: once the input is gone, nothing can make them again. */
export const ROWS = ownKey('rows');
/** What follows from the rows, and can be made again. */
export const SPILLS = ownKey('spills');

/** Where on a shelf, ROWS or SPILLS, what is written on the way to a commit lies, before and after it. */
export const areaFolder = (shelf: string, commitNumber: number): string => `${shelf}/${numbered(commitNumber)}`;

/** The commit that a key on a shelf was written for. 0 for a spill of format 1. */
export const commitOfKey = (key: string): number => Number(/^[^/]+\/[^/]+\/(\d{8})\//.exec(key)?.[1] ?? 0);

/** A stretch of a stored object, with the checksum of its bytes. */
export interface Extent {
  key: string;
  offset: number;
  bytes: number;
  checksum: string;
}

/** A spill is named by its index, which is the last thing in it. */
export type IndexRef = Extent;

export const endOf = ({ offset, bytes }: Extent): number => offset + bytes;

export class DamagedObjectError extends Error {
  constructor(readonly keys: string[]) {
    super(`${keys[0]} is damaged or missing`);
  }
}

/** Undefined for an object that is missing, or is in cold storage and so of no more use. */
export function fetchRange(lake: Store, key: string, range: ByteRange): Promise<Buffer | undefined> {
  return lake.get(key, range).catch((error: unknown) => {
    if (error instanceof ArchivedError) return undefined;
    throw error;
  });
}

export async function readExtent(lake: Store, extent: Extent): Promise<Buffer> {
  const bytes = await fetchRange(lake, extent.key, { start: extent.offset, end: endOf(extent) });
  if (!bytes || checksumOf(bytes) !== extent.checksum) throw new DamagedObjectError([extent.key]);
  return bytes;
}
