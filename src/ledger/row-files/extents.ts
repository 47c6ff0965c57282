// Row files and spills have one layout: sorted sections of rows, then an index of the sections. They differ in what
// they are worth, and so lie in two storage areas.
import type { Extent } from '../commits/commit.js';
import { DamagedFileError, numbered, ownKey } from '../commits/own-files.js';
import { checksumOf } from '../../identity.js';
import { getUnlessArchived, type Store } from '../../store/store.js';

/** Row files and manifests. They are the record: once the input is gone, nothing can make them again. */
export const ROWS = ownKey('rows');
/** Spills and tasks' results. They follow from the row files, so deleting them costs only time. */
export const SPILLS = ownKey('spills');

/** The folder of a storage area, ROWS or SPILLS, for what is written on the way to a commit. It stays there after. */
export const areaFolder = (area: string, commitNumber: number): string => `${area}/${numbered(commitNumber)}`;

/** The commit that a key in a storage area was written for. 0 for a spill of format 1. */
export const commitOfKey = (key: string): number => Number(/^[^/]+\/[^/]+\/(\d{8})\//.exec(key)?.[1] ?? 0);

export const endOf = ({ offset, bytes }: Extent): number => offset + bytes;

/** Row files, spills or manifests are missing, or fail their checksum. */
export class DamagedObjectError extends Error {
  constructor(readonly keys: string[]) {
    super(`${keys[0]} is damaged or missing`);
  }
}

export async function readExtent(lake: Store, extent: Extent): Promise<Buffer> {
  const bytes = await getUnlessArchived(lake, extent.key, { start: extent.offset, end: endOf(extent) });
  if (!bytes || checksumOf(bytes) !== extent.checksum) throw new DamagedObjectError([extent.key]);
  return bytes;
}

/** For a command that cannot work around damage. */
export function adviseRepair(lake: Store): (error: unknown) => never {
  return (error) => {
    throw error instanceof DamagedObjectError ? new DamagedFileError(lake, error.keys[0]!) : error;
  };
}
