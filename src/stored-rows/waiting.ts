// The files that a refused run has read wait in the ledger's state `waiting`. `resume.ts` says what becomes of them.

import { manifestsOf, type Commit } from '../commits/commit.js';
import type { InputFile } from '../input/discover.js';
import type { Store } from '../store/store.js';
import { isWaiting, nextState, type FileEvent } from './file-states.js';
import { adviseRepair } from './files/extents.js';
import { Ledger } from './ledger.js';
import { readRefusal, type Refusal } from './refusal.js';
import { addToList, noFileList, type FileList } from './rollback.js';
import { hasWaiting, withFiles, type FileEntry, type Segment } from './segment.js';
import { isCurrent, isSameVersion, type CurrentInput, type Unread } from './unread.js';

/** The segments that a run has added to the ledger, as its refusal lists them. */
export function asWaiting(added: readonly Segment[]): Segment[] {
  const refuse = (entry: FileEntry): FileEntry => ({ ...moved(entry, 'refused'), turns: undefined });
  return added.flatMap((segment) => withFiles(segment, refuse) ?? []);
}

/** For an entry that is in no table yet, so that its move changes nothing there. */
export const moved = (entry: FileEntry, event: FileEvent): FileEntry => ({
  ...entry,
  state: nextState(entry.state, event),
});

/** Splits the segments that wait from the rest. */
export async function takeWaiting(all: Ledger): Promise<{ ledger: Ledger; waiting: Segment[] }> {
  const waiting = await all.find(hasWaiting, (manifest) => manifest.hasWaiting === true);
  if (waiting.length === 0) return { ledger: all, waiting };
  return { ledger: await all.revised((segment) => (hasWaiting(segment) ? undefined : segment)), waiting };
}

/** A commit's ledger, in which a later refusal has the last word on what waits. */
export async function withRefusal(ledger: Ledger, refusal: Refusal | undefined): Promise<Ledger> {
  return refusal ? (await takeWaiting(ledger)).ledger.with(refusal.segments) : ledger;
}

/** The files that wait in a lake. */
export async function listWaiting(lake: Store, commit: Commit | undefined): Promise<FileList> {
  const refusal = await readRefusal(lake, commit);
  const committed = new Ledger(
    lake,
    manifestsOf(commit).filter((manifest) => manifest.hasWaiting),
  );
  const list = noFileList();
  for (const segment of refusal?.segments ?? (await committed.find(hasWaiting).catch(adviseRepair(lake))))
    for (const entry of segment.files.filter(isWaiting)) addToList(list, segment, entry);
  return list;
}

/** The unread files that wait whole, and so need no parsing. @returns `unread` without them. */
export function findResumable(
  waiting: readonly Segment[],
  unread: Unread,
  current: CurrentInput,
): { resumable: Set<InputFile>; unread: Unread } {
  const usable = new Set<InputFile>();
  const unusable = new Set<InputFile>();
  for (const segment of waiting) {
    for (const entry of segment.files.filter(isWaiting)) {
      const file = current.listed.find(segment.kind, entry.name)?.file;
      if (!file || !isSameVersion(entry, file)) continue;
      (isCurrent(current, segment, entry) && !current.isDamaged(segment) ? usable : unusable).add(file);
    }
  }
  const isResumable = (file: InputFile): boolean => usable.has(file) && !unusable.has(file);
  const listings = unread.listings.map((listing) => ({
    ...listing,
    files: listing.files.filter((file) => !isResumable(file)),
  }));
  const resumable = new Set(unread.listings.flatMap(({ files }) => files.filter(isResumable)));
  return { resumable, unread: { ...unread, listings } };
}
