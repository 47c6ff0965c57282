// A location is a path or an s3:// address. This file spells and compares locations, and opens the store of each.
import { basename, dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { addCounts, type Counts } from '../collections.js';
import { refuseS3Conflicts, type S3Settings } from '../config/schema.js';
import { UsageError } from '../errors.js';
import { FolderStore } from './folder.js';
import type { Account, Purpose } from './s3/account.js';
import type { Store } from './store.js';

interface S3Address {
  bucket: string;
  /** Without a slash at either end; empty for the whole bucket. */
  prefix: string;
}

export function parseS3(location: string): S3Address | undefined {
  const [, scheme, bucket = '', prefix = ''] = /^([a-z][a-z0-9]+):\/\/([^/]*)\/?(.*?)\/*$/is.exec(location) ?? [];
  if (scheme === undefined) return undefined;
  if (!/^s3[an]?$/i.test(scheme) || !/^[\w.-]+$/.test(bucket)) {
    // The rest is not echoed: it could hold a key and a secret.
    throw new UsageError(`Cannot use a location that starts with ${scheme}://… Give a path or s3://bucket/prefix.`);
  }
  return { bucket, prefix };
}

/** One spelling for each place, which means the same in any working directory. */
export function canonical(location: string): string {
  const s3 = parseS3(location);
  return s3 ? `s3://${s3.bucket}${s3.prefix && '/'}${s3.prefix}` : resolve(location);
}

/** A location as its parent and last part, so that it can name a file as well as a folder. */
export function splitLast(location: string): { parent: string; name: string } {
  const place = canonical(location);
  const s3 = parseS3(place);
  if (!s3) return { parent: dirname(place), name: basename(place) };
  // Keys are literal. A parent cannot end in a slash, so of several in a row the name keeps all but one.
  const [, folder = '', name = ''] = /^(?:(.*[^/])\/)?(.*)$/s.exec(s3.prefix)!;
  return { parent: canonical(`s3://${s3.bucket}/${folder}`), name };
}

export const isWithin = (inner: string, outer: string): boolean => `${inner}/`.startsWith(`${outer}/`);

/** A location as other programs' metadata holds it. pyiceberg would cut a URI short at # or ?, so such a path stays one. */
export const uriOf = (location: string): string =>
  parseS3(location) || /[#?]/.test(location) ? location : `file://${location}`;

/** Opens each location once for each purpose, and counts the requests made to all of them. */
export class Stores {
  readonly #opened = new Map<string, Store>();
  readonly #accounts: Partial<Record<Purpose, Promise<Account>>> = {};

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
    const { openAccount } = await import('./s3/account.js');
    return (this.#accounts[purpose] ??= openAccount(purpose, this.s3));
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
