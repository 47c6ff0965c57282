import type { Extent, ManifestRef } from '../commits/commit.js';
import { keysOfManifest } from '../commits/manifest-files.js';
import { TextSet } from '../identity/text-set.js';
import type { Store, StoredObject } from '../store/store.js';
import { endOf, ROWS, SPILLS } from './files/extents.js';
import { isRefusalKey } from './refusal.js';
import type { Segment } from './segment.js';

/** What a failed run stored is left this long, so that the next one need not parse it again. */
export const UNCOMMITTED_DAYS = 7;

/** What lies in `rows/` and `spills/`. Listing them finds what is lost or cut short without reading any of it. */
export class Inventory {
  /** The results of tasks whose run has not committed. */
  readonly taskResults: StoredObject[] = [];
  /** The keys of refusals. */
  readonly refusals: string[] = [];
  readonly #objects = new TextSet();

  /** @param damaged Keys that have failed their checksum in this run, and so count as missing. */
  private constructor(readonly damaged: readonly string[]) {}

  static async list(lake: Store, damaged: ReadonlySet<string> = new Set()): Promise<Inventory> {
    const inventory = new Inventory([...damaged]);
    for (const area of [ROWS, SPILLS]) {
      for await (const object of lake.list(area)) {
        if (area === SPILLS && object.key.endsWith('.json')) inventory.taskResults.push(object);
        else if (isRefusalKey(object.key)) inventory.refusals.push(object.key);
        else if (!damaged.has(object.key)) inventory.#objects.add(`${object.key} ${object.size}`);
      }
    }
    return inventory;
  }

  /** @param last The last extent of an object. */
  readonly has = (last: Extent): boolean => this.#objects.has(`${last.key} ${endOf(last)}`);

  readonly hasManifest = (manifest: ManifestRef): boolean =>
    keysOfManifest(manifest).some((key) => this.has({ ...manifest, key }));

  readonly isDamaged = ({ rowFiles }: Segment): boolean => !rowFiles.every(this.has);
}
