import type { Settings } from '../config/schema.js';
import { addCounts, type Counts } from '../counts.js';
import { FolderStore } from './folder.js';
import { canonical, parseS3 } from './location.js';
import type { Store } from './store.js';

export type S3Settings = Settings['s3'];

/** Opens each location once, and counts the requests made to all of them. */
export class Stores {
  readonly #opened = new Map<string, Store>();

  constructor(readonly s3: S3Settings) {}

  async open(location: string): Promise<Store> {
    const place = canonical(location);
    const address = parseS3(place);
    // The SDK takes a quarter of a second to load, which a run on folders does not pay.
    const adapter = address && (await import('./s3.js'));
    const store =
      this.#opened.get(place) ?? (adapter ? new adapter.S3Store(place, address, this.s3) : new FolderStore(place));
    this.#opened.set(place, store);
    return store;
  }

  get requests(): Counts {
    return [...this.#opened.values()].reduce((total, store) => addCounts(total, store.requests), {});
  }
}
