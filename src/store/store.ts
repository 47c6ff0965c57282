// A store holds every byte of the input and the lake, in a folder or on S3. The interface below is all that the job
// relies on: an object appears whole or not at all, only one `create` of a key succeeds, and listings are consistent.
import type { Counts } from '../collections.js';
import { DataError, JobError } from '../errors.js';

export interface StoredObject {
  /** The path below the store's root, with `/` between its parts. */
  key: string;
  size: number;
  /** Differs whenever the content does. */
  version: string;
  modifiedMs: number;
  /** When a lifecycle rule will delete it. Only `stat` tells. */
  expiresAtMs?: number;
  /** It is in a class of storage that cannot be read until it is restored, which it may have been. Only `list` tells. */
  isCold?: boolean;
  /** Why it cannot be opened, for a file or folder that `list` found all the same. Its size is then 0. */
  fault?: string;
}

/** From `start` up to, not including, `end`. */
export interface ByteRange {
  start: number;
  end: number;
}

/** The folder of the job's own files, in every location that it writes. */
export const OWN_FOLDER = '_sparkify';
export const REMOVED_AT_ONCE = 10_000;

/**
 * Holds every byte that the job reads or writes. Passing faults are retried inside; what is thrown is a JobError
 * that names the place. A write that throws may still have taken effect.
 */
export interface Store {
  /** An absolute path or an `s3://` address. */
  readonly location: string;
  /** In a dry run: where all writes go, while `location` stays as it is. */
  readonly scratchLocation?: string;
  /** How many operations are worth having in flight. */
  readonly concurrency: number;
  /** Whether a move is a change of name, and not a second write. */
  readonly hasFreeMoves: boolean;
  /** Billable requests so far, by kind. */
  readonly requests: Counts;

  /** Throws within seconds unless the root exists and can be listed. */
  checkReadable(): Promise<void>;
  /** Throws within seconds unless the root takes writes and honours create-only ones. Makes a missing folder. */
  checkWritable(): Promise<void>;
  /** Makes each kind of request that a run makes, where a policy can allow one kind and deny another. */
  checkAccess?(): Promise<void>;

  /** Every object below a folder (`''` is the root), in no promised order. A missing folder is empty. */
  list(folder: string): AsyncIterable<StoredObject>;
  /** The names of the files and folders directly in the root. */
  topLevel(): Promise<string[]>;
  stat(key: string): Promise<StoredObject | undefined>;
  /** The object, or as much of the range as it has; undefined when there is none. */
  get(key: string, range?: ByteRange): Promise<Buffer | undefined>;
  /** Streams the listed version, each byte once, or throws ChangedError. With `onGrowth`, a file may be appended to. */
  read(object: Omit<StoredObject, 'modifiedMs'>, range?: ByteRange, onGrowth?: () => void): AsyncIterable<Buffer>;

  /** Atomic and durable: a reader sees the old content or the new. */
  put(key: string, body: Buffer): Promise<void>;
  /** Cheaper than `put`, but a crash may leave part of it. For unique keys that nobody reads until told to. */
  putFresh(key: string, body: Buffer): Promise<void>;
  /** Replaces an object with a local file of any size, and leaves nothing else behind. A reader sees the old or the new. */
  putFile(key: string, source: string): Promise<void>;
  /** Makes what `putFresh` wrote at these keys outlast a power cut. */
  flush(keys: readonly string[]): Promise<void>;
  /** Makes the moves to these keys, or their removal, outlast a power cut. */
  flushNames(keys: readonly string[]): Promise<void>;
  /** As `put`, but of all writers of a key just one gets true. Bodies must differ, so a lost reply can be settled. */
  create(key: string, body: Buffer): Promise<boolean>;
  /** Each target appears whole, before its source goes. Resolves to the moves that found neither source nor target. */
  move(moves: readonly Move[], signal?: AbortSignal): Promise<Move[]>;
  /** Keys that do not exist are no error. */
  remove(keys: readonly string[]): Promise<void>;
  /** Discards what writers below the job's own folder began before this time and never finished. */
  discardUnfinished(beforeMs: number): Promise<void>;
}

export interface Move {
  from: string;
  to: string;
  /** The target is there beforehand, so it does not show that the move was made. */
  overwrites?: boolean;
}

export const isDryRun = ({ scratchLocation }: Store): boolean => scratchLocation !== undefined;

/** The full name of a key, for messages. */
export const locate = (store: Pick<Store, 'location'>, key: string): string =>
  key === '' ? store.location : `${store.location.replace(/\/$/, '')}/${key}`;

export class ChangedError extends JobError {
  constructor(place: string) {
    super(`${place} changed or vanished while it was being read. Run again once it has settled.`);
  }
}

/** The object is there, but in cold storage. */
export class ArchivedError extends DataError {
  constructor(place: string) {
    super(`Cannot read ${place}: it is archived. Restore it, or for an input file give --allow-unreadable.`);
  }
}

/** An object in cold storage is of as little use as one that is missing. */
export function unlessArchived<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => {
    if (error instanceof ArchivedError) return undefined;
    throw error;
  });
}

export const getUnlessArchived = (store: Store, key: string, range?: ByteRange): Promise<Buffer | undefined> =>
  unlessArchived(store.get(key, range));

export async function listAll(store: Store, folder: string): Promise<StoredObject[]> {
  const objects: StoredObject[] = [];
  for await (const object of store.list(folder)) objects.push(object);
  return objects.sort(byKey);
}

export const byKey = (a: { key: string }, b: { key: string }): number => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0);

/** It removes as it lists, since a folder can hold millions of objects. */
export async function removeWhere(
  store: Store,
  folder: string,
  isGarbage: (object: StoredObject) => boolean,
): Promise<void> {
  let garbage: string[] = [];
  for await (const object of store.list(folder)) {
    if (isGarbage(object)) garbage.push(object.key);
    if (garbage.length < REMOVED_AT_ONCE) continue;
    await store.remove(garbage);
    garbage = [];
  }
  await store.remove(garbage);
}

export async function readWhole(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<Buffer> {
  const parts: Buffer[] = [];
  for await (const chunk of chunks) parts.push(chunk);
  return parts.length === 1 ? parts[0]! : Buffer.concat(parts);
}
