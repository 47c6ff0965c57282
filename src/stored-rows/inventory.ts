import { TextSet } from '../identity/text-set.js';
import { endOf, type Extent, ROWS, SPILLS } from './files/extents.js';
import type { Segment } from './segment.js';
import type { Store, StoredObject } from '../store/store.js';

/** What a failed run stored is left this long, so that the next one need not parse it again. */
export const UNCOMMITTED_DAYS = 7;

/** What lies in `rows/` and `spills/`. Listing them finds what is lost or cut short without reading any of it. */
export class Inventory {
  /** The results of mappers whose run did not commit. */
  readonly manifests: StoredObject[] = [];
  readonly #objects = new TextSet();

  static async list(lake: Store, damaged: ReadonlySet<string>): Promise<Inventory> {
    const inventory = new Inventory();
    for (const shelf of [ROWS, SPILLS]) {
      for await (const object of lake.list(shelf)) {
        if (object.key.endsWith('.json')) inventory.manifests.push(object);
        else if (!damaged.has(object.key)) inventory.#objects.add(`${object.key} ${object.size}`);
      }
    }
    return inventory;
  }

  /** @param last The last extent of an object. */
  readonly has = (last: Extent): boolean => this.#objects.has(`${last.key} ${endOf(last)}`);

  readonly lacks = ({ spills }: Pick<Segment, 'spills'>): boolean => !spills.every(this.has);
}
