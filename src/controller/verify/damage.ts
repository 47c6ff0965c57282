import type { ManifestFile } from '../../commits/commit.js';
import { keysOfManifest, wholeCopyOf } from '../../commits/manifest-files.js';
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
export async function damagedCopiesOf(lake: Store, manifest: ManifestFile): Promise<DamagedFile[] | undefined> {
  const whole = await wholeCopyOf(lake, manifest);
  if (!whole) return undefined;
  const damage: DamagedFile[] = [];
  for (const key of keysOfManifest(manifest)) {
    const isWhole = (await getUnlessArchived(lake, key))?.equals(whole);
    if (!isWhole) damage.push({ key, problem: DAMAGED, mend: () => lake.put(key, whole) });
  }
  return damage;
}
