import type { Extent, IndexRef, ManifestRef } from './commits/commit.js';
import { keysOfManifest } from './commits/manifest-files.js';
import { TextSet } from './text-set.js';
import type { Store, StoredObject } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import { endOf, ROWS, SPILLS } from './row-files/extents.js';
import { isRefusalKey } from './refusal.js';
import type { Segment } from './segment.js';

/** What a failed run stored is left this long, so that the next one need not parse it again. */
export const UNCOMMITTED_DAYS = 7;
/** A day less, so that no result is swept from under the run that takes it up. */
const REUSED_WITHIN_MS = (UNCOMMITTED_DAYS - 1) * DAY_MS;

/** What lies in `rows/` and `spills/`. Listing them finds what is lost or cut short without reading any of it. */
export class Inventory {
  /** The keys of the results of tasks whose run has not committed, and of those that are recent enough to reuse. */
  readonly taskResults = { all: new TextSet(), recent: new TextSet() };
  /** The keys of refusals. */
  readonly refusals: string[] = [];
  readonly #objects = new TextSet();
  #lastAsked: { rowFiles?: IndexRef[]; isDamaged: boolean } = { isDamaged: false };

  /** @param damaged Keys that have failed their checksum in this run, and so count as missing. */
  private constructor(readonly damaged: readonly string[]) {}

  static async list(lake: Store, damaged: ReadonlySet<string> = new Set()): Promise<Inventory> {
    const inventory = new Inventory([...damaged]);
    for (const area of [ROWS, SPILLS]) {
      for await (const object of lake.list(area)) {
        if (area === SPILLS && object.key.endsWith('.json')) inventory.#addResult(object);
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

  /** Hashing a key is slow, and callers ask for each of a segment's entries. */
  readonly isDamaged = ({ rowFiles }: Segment): boolean => {
    if (this.#lastAsked.rowFiles !== rowFiles) this.#lastAsked = { rowFiles, isDamaged: !rowFiles.every(this.has) };
    return this.#lastAsked.isDamaged;
  };

  /** For what this run has stored since. */
  add({ rowFiles }: Segment): void {
    for (const index of rowFiles) this.#objects.add(`${index.key} ${endOf(index)}`);
    this.#lastAsked = { isDamaged: false };
  }

  #addResult({ key, modifiedMs }: StoredObject): void {
    this.taskResults.all.add(key);
    if (Date.now() - modifiedMs < REUSED_WITHIN_MS) this.taskResults.recent.add(key);
  }
}
