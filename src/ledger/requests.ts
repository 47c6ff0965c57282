// `forget --later` and `rollback --later` leave a request, which the next run meets. A request notes the commit that was the
// newest when it was made, so one that a restored backup brings back is known to have been met.

import pMap from 'p-map';
import type { Commit, RequestKind } from './commits/commit.js';
import { DamagedFileError, ownKey, parseOwn, putOwn, readOwn } from './commits/own-files.js';
import { digestOf, uniqueName } from '../identity.js';
import { listAll, type Store } from '../store/store.js';
import { isAtAny } from './rollback.js';
import type { FileEntry } from './segment.js';

const FORGET_FOLDER = ownKey('forget');
const FORGET_KEY = /\/[0-9a-f]{16}\.json$/;
export const ROLLBACK_KEY = ownKey('rollback.json');

/** Names some versions of files to withdraw, if they are gone from the input. */
export interface ForgetRequest {
  /** Where the files were, or folders above them. */
  places: string[];
  /** This and the keys after it are absent in format 2, where a request means whatever lies at its places. */
  after?: number;
  /** Short digests of the versions that were there. */
  versions?: string[];
  files?: number;
  rows?: number;
}

export interface RollbackRequest {
  to: number;
  /** Limits it to the files at or below these, unless it is empty. */
  places: string[];
}

export interface Requests {
  forget: ForgetRequest[];
  /** Those of all requests to forget, met or not. The commit that meets them removes them. */
  keys: string[];
}

export const digestOfVersion = ({ name, version, size }: FileEntry): string =>
  digestOf([name, version, size]).slice(0, 16);

export const isMet = (kind: RequestKind, { after = 0 }: { after?: number }, newest: Commit | undefined): boolean =>
  after < (newest?.metRequests[kind] ?? 0);

export async function listForgetRequests(lake: Store): Promise<string[]> {
  return (await listAll(lake, FORGET_FOLDER)).map(({ key }) => key).filter((key) => FORGET_KEY.test(key));
}

export async function readForgetRequests(lake: Store, newest: Commit | undefined): Promise<Requests> {
  const keys = await listForgetRequests(lake);
  const all = await pMap(keys, (key) => readOwn<ForgetRequest>(lake, key), { concurrency: lake.concurrency });
  return { forget: all.filter((request) => !isMet('forget', request, newest)), keys };
}

/** Gives a test for the entries that some requests name. */
export function namedBy(requests: readonly ForgetRequest[]): (entry: FileEntry) => boolean {
  const tests = requests.map(({ places, versions }) => {
    const named = versions && new Set(versions);
    return (entry: FileEntry): boolean => isAtAny(places, entry) && (named?.has(digestOfVersion(entry)) ?? true);
  });
  return (entry) => tests.some((names) => names(entry));
}

export function requestForgetting(lake: Store, request: Required<ForgetRequest>): Promise<void> {
  return putOwn(lake, `${FORGET_FOLDER}/${uniqueName()}.json`, request);
}

/** It takes the place of any earlier one. */
export function requestRollback(lake: Store, request: RollbackRequest, newest: Commit): Promise<void> {
  return putOwn(lake, ROLLBACK_KEY, { ...request, after: newest.number });
}

export async function readRollbackRequest(
  lake: Store,
  newest: Commit | undefined,
): Promise<RollbackRequest | undefined> {
  const bytes = await lake.get(ROLLBACK_KEY);
  if (!bytes) return undefined;
  const request = parseOwn<RollbackRequest & { after: number }>(lake, ROLLBACK_KEY, bytes);
  if (!request) throw new DamagedFileError(lake, ROLLBACK_KEY);
  return isMet('rollback', request, newest) ? undefined : { to: request.to, places: request.places };
}

/** What waits for the next run. */
export interface WaitingRequests {
  forget: Pick<ForgetRequest, 'places' | 'files' | 'rows'>[];
  rollback: RollbackRequest | null;
}

export async function readWaitingRequests(lake: Store, newest: Commit | undefined): Promise<WaitingRequests> {
  const { forget } = await readForgetRequests(lake, newest);
  return {
    forget: forget.map(({ places, files, rows }) => ({ places, files, rows })),
    rollback: (await readRollbackRequest(lake, newest)) ?? null,
  };
}
