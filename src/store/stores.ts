import { isDeepStrictEqual } from 'node:util';
import { addCounts, type Counts } from '../collections.js';
import { refuseS3Conflicts, type S3Settings } from '../config/schema.js';
import { FolderStore } from './folder.js';
import { canonical, parseS3 } from './location.js';
import type { Account, Purpose } from './s3/account.js';
import type { Store } from './store.js';

/** Opens each location once for each purpose, and counts the requests made to all of them. */
export class Stores {
  readonly #opened = new Map<string, Store>();
  readonly #accounts: Partial<Record<Purpose, Account>> = {};

  constructor(private s3: S3Settings) {}

  /** Lays what a lake remembers of the way to its input over this process's own settings. */
  reachInputBy(remembered: Partial<S3Settings['input']>): void {
    const input = { ...this.s3.input, ...remembered };
    if (isDeepStrictEqual(input, this.s3.input)) return;
    this.s3 = { ...this.s3, input };
    refuseS3Conflicts(this.s3);
    this.#accounts.input = undefined;
    for (const name of this.#opened.keys()) if (name.startsWith('input ')) this.#opened.delete(name);
  }

  /** A location that the job writes, or reads back. */
  open(location: string): Promise<Store> {
    return this.#open(location, 'output');
  }

  /** A location of input, which on S3 is reached as the `s3.input` settings say. */
  openInput(location: string): Promise<Store> {
    return this.#open(location, 'input');
  }

  get requests(): Counts {
    return [...this.#opened.values()].reduce((total, store) => addCounts(total, store.requests), {});
  }

  /** The credentials and connections with which AWS is reached for a purpose. */
  async account(purpose: Purpose): Promise<Account> {
    const { Account } = await import('./s3/account.js');
    return (this.#accounts[purpose] ??= new Account(purpose, this.s3));
  }

  async #open(location: string, purpose: Purpose): Promise<Store> {
    const place = canonical(location);
    const address = parseS3(place);
    if (!address) return this.#once(place, () => new FolderStore(place));
    // The SDK takes a quarter of a second to load, which a run on folders does not pay.
    const { S3Store } = await import('./s3/store.js');
    const account = await this.account(purpose);
    return this.#once(`${purpose} ${place}`, () => new S3Store(place, address, account));
  }

  #once(name: string, create: () => Store): Store {
    const store = this.#opened.get(name) ?? create();
    this.#opened.set(name, store);
    return store;
  }
}
