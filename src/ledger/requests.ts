// `rollback`, `forget` and `--readmit` change which entries count. Their rows are all stored, so none needs the input.
//
// The first two are requests: values that say which spans begin and end. The command commits its request at once, or
// with `--later` stores it for the next run. A stored request notes the commit that was the newest when it was made, so
// one that a restored backup brings back is known to have been met.
import pMap from 'p-map';
import { UsageError } from '../errors.js';
import { digestOf, uniqueName } from '../identity.js';
import { canonical, isWithin } from '../store/location.js';
import { listAll, type Store } from '../store/store.js';
import { PROGRAM } from '../telemetry/shell.js';
import type { Commit, RequestKind } from './commits/commit.js';
import { DamagedFileError, ownKey, parseOwn, putOwn } from './commits/own-files.js';
import type { Ledger } from './ledger.js';
import { adviseRepair } from './row-files/sections.js';
import { type FileEntry, fileKey, hasContent, versionKey } from './segment.js';
import { isActive, isLive, isPending, type SpanEditor, wasLiveAt } from './spans.js';

/** Names some versions of files to withdraw, if they are gone from the input. */
interface ForgetRequest {
  /** Where the files were, or folders above them. */
  places: string[];
  /** Short digests of the versions that were there. Without them, it means whatever lies at its places. */
  versions?: string[];
  files?: number;
  rows?: number;
}

export interface RollbackRequest {
  to: number;
  /** Limits it to the files at or below these, unless it is empty. */
  places: string[];
}

export type EditRequest = ForgetRequest | RollbackRequest;

const FORGET_FOLDER = ownKey('forget');
const FORGET_KEY = /\/[0-9a-f]{16}\.json$/;
/** There is one at most, as each takes the place of the one before. */
export const ROLLBACK_KEY = ownKey('rollback.json');

export const isRollback = (request: EditRequest): request is RollbackRequest => 'to' in request;

export const isMet = (kind: RequestKind, { after = 0 }: { after?: number }, newest: Commit | undefined): boolean =>
  after < (newest?.metRequests[kind] ?? 0);

export function storeRequest(lake: Store, request: EditRequest, newest: Commit): Promise<void> {
  const key = isRollback(request) ? ROLLBACK_KEY : `${FORGET_FOLDER}/${uniqueName()}.json`;
  return putOwn(lake, key, { ...request, after: newest.number });
}

export async function listForgetRequests(lake: Store): Promise<string[]> {
  return (await listAll(lake, FORGET_FOLDER)).map(({ key }) => key).filter((key) => FORGET_KEY.test(key));
}

/** The requests that wait for the next run, and the keys of all requests to forget, met or not. */
export async function readRequests(
  lake: Store,
  newest: Commit | undefined,
): Promise<{ rollback?: RollbackRequest; forget: ForgetRequest[]; forgetKeys: string[] }> {
  async function readUnmet<T>(kind: RequestKind, key: string): Promise<T[]> {
    const bytes = await lake.get(key);
    if (!bytes) return [];
    const request = parseOwn<T & { after?: number }>(lake, key, bytes);
    if (!request) throw new DamagedFileError(lake, key);
    return isMet(kind, request, newest) ? [] : [request];
  }
  const [rollback] = newest ? await readUnmet<RollbackRequest>('rollback', ROLLBACK_KEY) : [];
  const forgetKeys = await listForgetRequests(lake);
  const forget = await pMap(forgetKeys, (key) => readUnmet<ForgetRequest>('forget', key), {
    concurrency: lake.concurrency,
  });
  return { rollback, forget: forget.flat(), forgetKeys };
}

/** What `status` shows of them. */
export interface WaitingRequests {
  forget: Omit<ForgetRequest, 'versions'>[];
  rollback: RollbackRequest | null;
}

export async function readWaitingRequests(lake: Store, newest: Commit | undefined): Promise<WaitingRequests> {
  const { forget, rollback } = await readRequests(lake, newest);
  return {
    forget: forget.map(({ places, files, rows }) => ({ places, files, rows })),
    rollback: rollback ? { to: rollback.to, places: rollback.places } : null,
  };
}

export const digestOfVersion = ({ name, version, size }: FileEntry): string =>
  digestOf([name, version, size]).slice(0, 16);

/** Gives a test for the entries that a request would withdraw. */
export function namedBy({ places, versions }: ForgetRequest): (entry: FileEntry) => boolean {
  const named = versions && new Set(versions);
  const canBeForgotten = (entry: FileEntry): boolean => isActive(entry) && entry.endedBy !== 'forgotten';
  return (entry) => canBeForgotten(entry) && isAtAny(places, entry) && (named?.has(digestOfVersion(entry)) ?? true);
}

/** Begins and ends the spans that a request asks for. */
export async function applyRequest(ledger: Ledger, request: EditRequest, editor: SpanEditor): Promise<Ledger> {
  if (isRollback(request)) return (await rollBackLedger(ledger, request, editor)).ledger;
  const isNamed = namedBy(request);
  return ledger.withEntries(({ kind }, entry) => (isNamed(entry) ? editor.end(kind, entry, 'forgotten') : entry));
}

/** The files that something is about: how many, the plays or songs that they have, and the first of their names. */
export interface FileList {
  files: number;
  rows: number;
  first: string[];
}

const LISTED = 100;

export const noFileList = (): FileList => ({ files: 0, rows: 0, first: [] });

export function addToList(list: FileList, { name, counts }: FileEntry): void {
  list.rows += counts.rows ?? 0;
  // Of the entries of one version, only one counts the file.
  if (counts.files && list.files++ < LISTED) list.first.push(name);
}

const isAtAny = (places: readonly string[], { name }: { name: string }): boolean =>
  places.some((place) => isWithin(name, place));

/** An empty path, as an unset shell variable gives, would mean the working folder and all that is in it. */
export function parsePlaces(paths: readonly string[], flag: string): string[] {
  if (paths.some((path) => path.trim() === ''))
    throw new UsageError(`${flag} is empty, so nothing was changed. Give where a file was, or a folder above it.`);
  return paths.map(canonical);
}

export interface RolledBack {
  ledger: Ledger;
  setAside: FileList;
  broughtBack: FileList;
}

export async function rollBackLedger(
  ledger: Ledger,
  { to, places }: RollbackRequest,
  editor: SpanEditor,
): Promise<RolledBack> {
  const isMeant = (entry: FileEntry): boolean => hasContent(entry) && (places.length === 0 || isAtAny(places, entry));
  const differs = (entry: FileEntry): boolean => isMeant(entry) && wasLiveAt(entry, to) !== isLive(entry);
  const returning = new Set<string>();
  const leaving = new Set<string>();
  for await (const { segment, entry } of ledger.entries(differs))
    (isLive(entry) ? leaving : returning).add(versionKey(segment.kind, entry));

  const setAside = noFileList();
  const broughtBack = noFileList();
  const revised = await ledger.withEntries(({ kind }, entry) => {
    if (!differs(entry)) return isMeant(entry) ? unforgotten(entry, to) : entry;
    // One version has two entries when it was parsed again. It then counts throughout, and only its rows change.
    const isSwap = returning.has(versionKey(kind, entry)) && leaving.has(versionKey(kind, entry));
    if (!isSwap) addToList(isLive(entry) ? setAside : broughtBack, entry);
    if (!isLive(entry)) return bringBack(entry, editor);
    return isSwap ? editor.end(kind, entry, 'replaced') : { ...editor.end(kind, entry, undefined), isBlocked: true };
  });
  return { ledger: revised, setAside, broughtBack };
}

/** It counts as kept until a run finds its file, so that `drop` does not take it out again. */
const bringBack = (entry: FileEntry, editor: SpanEditor): FileEntry => ({ ...editor.begin(entry), isGone: true });

/** An entry that was in no table when it was forgotten after commit `to` is again what it was: pending, blocked or dropped. */
function unforgotten(entry: FileEntry, to: number): FileEntry {
  const last = entry.spans.at(-1);
  if (entry.endedBy !== 'forgotten' || last!.begin !== last!.end || last!.begin <= to) return entry;
  if (entry.isBlocked) return { ...entry, endedBy: undefined };
  return entry.spans.length > 1 ? { ...entry, endedBy: 'dropped' } : { ...entry, spans: [], endedBy: undefined };
}

/**
 * Lets the latest version of each file at some places count again. It becomes pending, and so replaces the earlier
 * versions as it did when it arrived. Where logs are rotated, the versions before it that were taken out count again
 * too.
 */
export async function readmit(
  ledger: Ledger,
  { places, keepsOverwritten }: { places: readonly string[]; keepsOverwritten: boolean },
): Promise<{ ledger: Ledger; files: number }> {
  const isMeant = (entry: FileEntry): boolean =>
    isAtAny(places, entry) && hasContent(entry) && entry.endedBy !== 'discarded' && entry.endedBy !== 'replaced';
  const meant = await ledger.findEntries(isMeant);
  const blocked = new Set(
    meant.filter(({ entry }) => entry.isBlocked).map(({ segment, entry }) => versionKey(segment.kind, entry)),
  );
  const latest = new Map<string, number>();
  for (const { segment, entry } of meant) {
    // A refused run may have read a version again that is set aside.
    if (isPending(entry) && blocked.has(versionKey(segment.kind, entry))) continue;
    const key = fileKey(segment.kind, entry);
    latest.set(key, Math.max(latest.get(key) ?? 0, entry.revision ?? 0));
  }
  let files = 0;
  const revised = await ledger.withEntries(({ kind }, entry) => {
    if (!isMeant(entry) || isLive(entry) || isPending(entry)) return entry;
    const wasNeverPublished = entry.spans.every(({ begin, end }) => begin === end);
    const isRotation = keepsOverwritten && (entry.isBlocked ?? wasNeverPublished);
    if (!isRotation && (entry.revision ?? 0) !== latest.get(fileKey(kind, entry))) return entry;
    files++;
    return { ...entry, endedBy: undefined, isBlocked: undefined, isGone: true };
  });
  return { ledger: revised, files };
}

export const adviseOnRestoredRows = (lake: Store): string =>
  `A repair has taken some rows from the tables, which do not say what file they came from, so forget cannot find them by that name. They count as kept files below ${lake.location}, which status lists.`;

/** The wanted entries at or below some places. A place without any is a mistake. */
export async function findEntriesAt(
  lake: Store,
  ledger: Ledger,
  places: readonly string[],
  isWanted: (entry: FileEntry) => boolean,
): Promise<FileEntry[]> {
  const isMeant = (entry: FileEntry): boolean => isWanted(entry) && isAtAny(places, entry);
  const isRestored = (entry: FileEntry): boolean => entry.isRestored === true && isLive(entry);
  const segments = await ledger
    .find(({ files }) => files.some(isMeant) || files.some(isRestored))
    .catch(adviseRepair(lake));
  const entries = segments.flatMap(({ files }) => files);
  const found = entries.filter(isMeant);
  const unmatched = places.filter((place) => !found.some(({ name }) => isWithin(name, place)));
  if (unmatched.length === 0) return found;
  const advice = entries.some(isRestored)
    ? adviseOnRestoredRows(lake)
    : `${PROGRAM} status shows where its kept files were.`;
  throw new UsageError(
    `${lake.location} has no rows from ${unmatched.join(' or ')}, so nothing was changed. ${advice}`,
  );
}
