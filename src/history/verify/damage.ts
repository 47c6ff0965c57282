import type { ManifestFile } from '../../ledger/commits/commit.js';
import { keysOfManifest } from '../../ledger/commits/manifest-files.js';
import { checksumOf } from '../../identity.js';
import { getUnlessArchived, type Store } from '../../store/store.js';

/** One thing that is wrong with a lake. */
export interface DamagedFile {
  key: string;
  /** Completes "FILE …". */
  problem: string;
  /** Mends the file by itself. Without this, it takes a commit that does without the file. */
  mend?: () => Promise<void>;
  /** The lake needs a commit even after `mend`. */
  needsCommit?: boolean;
  /** What a repair cannot restore, as a sentence. */
  loss?: string;
  /** The file may have been an erased user's only mark. */
  losesIds?: boolean;
}

export const DAMAGED = 'is damaged or missing';

/** For a file that the lake can do without. */
export const removable = (lake: Store, key: string, more: Partial<DamagedFile> = {}): DamagedFile => ({
  key,
  problem: DAMAGED,
  mend: () => lake.remove([key]),
  ...more,
});

/** @returns Undefined when no copy is whole. */
export const damagedCopiesOf = (lake: Store, manifest: ManifestFile): Promise<DamagedFile[] | undefined> =>
  damagedCopiesAmong(lake, keysOfManifest(manifest), (bytes) => checksumOf(bytes) === manifest.checksum);

/** The same for the copies of any file. */
export async function damagedCopiesAmong(
  lake: Store,
  keys: readonly string[],
  isWhole: (bytes: Buffer) => boolean,
): Promise<DamagedFile[] | undefined> {
  const copies = await Promise.all(keys.map((key) => getUnlessArchived(lake, key)));
  const whole = copies.find((bytes) => bytes && isWhole(bytes));
  const damaged = keys.filter((_, index) => !whole || !copies[index]?.equals(whole));
  return whole && damaged.map((key) => ({ key, problem: DAMAGED, mend: () => lake.put(key, whole) }));
}
