// A rollback changes which versions of the input files count. Their rows are all still stored, so it needs no input.

import { groupBy } from '../collections/groups.js';
import { isWithin } from '../store/location.js';
import { isKnown, isLive, type FileEvent } from './file-states.js';
import { isCorrection } from './file-versions.js';
import type { Ledger } from './ledger.js';
import { wasLiveAt, type StateChanger } from './row-changes.js';
import { hasContent, withFiles, type FileEntry, type Segment } from './segment.js';
import { addVersion, fileOf, versionKey, type StoredVersion } from './unread.js';

/** The files that something is about: how many, the plays or songs that they have, and the first of their names. */
export interface FileList {
  files: number;
  rows: number;
  first: string[];
}

const LISTED = 100;

export const noFileList = (): FileList => ({ files: 0, rows: 0, first: [] });

export function addToList(list: FileList, { piece }: Segment, { name, counts }: FileEntry): void {
  list.rows += counts.rows ?? 0;
  if (piece?.start) return;
  if (list.files++ < LISTED) list.first.push(name);
}

export interface RolledBack {
  ledger: Ledger;
  setAside: FileList;
  broughtBack: FileList;
}

/** @param places Limits it to the files at or below these, unless it is empty. */
export async function rollBackLedger(
  ledger: Ledger,
  { to, places }: { to: number; places: readonly string[] },
  changer: StateChanger,
): Promise<RolledBack> {
  const differs = (entry: FileEntry): boolean =>
    entry.state !== 'void' &&
    hasContent(entry) &&
    wasLiveAt(entry, to) !== isLive(entry) &&
    (places.length === 0 || isAtAny(places, entry));
  const returning = new Set<string>();
  const leaving = new Set<string>();
  for await (const segment of ledger.segments()) {
    for (const entry of segment.files.filter(differs))
      (isLive(entry) ? leaving : returning).add(versionKey(segment, entry));
  }

  const setAside = noFileList();
  const broughtBack = noFileList();
  const decide = (segment: Segment, entry: FileEntry): FileEntry => {
    if (!differs(entry)) return entry;
    const key = versionKey(segment, entry);
    // One version has two entries when it was parsed again. It then counts throughout, and only its rows change.
    if (returning.has(key) && leaving.has(key))
      return changer.apply(segment, entry, isLive(entry) ? 'replaced' : 'broughtBack');
    addToList(isLive(entry) ? setAside : broughtBack, segment, entry);
    return changer.apply(segment, entry, isLive(entry) ? 'takenOut' : 'broughtBack');
  };
  const revised = await ledger.revised((segment) => withFiles(segment, (entry) => decide(segment, entry)));
  return { ledger: revised, setAside, broughtBack };
}

export const isAtAny = (places: readonly string[], { name }: { name: string }): boolean =>
  places.some((place) => isWithin(name, place));

/**
 * Lets versions that are set aside count again. Each then replaces the earlier versions of its file, as it did when
 * it arrived, and one that a later version has overwritten since stays out.
 */
export async function readmit(
  ledger: Ledger,
  { places, keepsOverwritten }: { places: readonly string[]; keepsOverwritten: boolean },
  changer: StateChanger,
): Promise<{ ledger: Ledger; files: number }> {
  const versions = new Map<string, StoredVersion>();
  for await (const segment of ledger.segments()) {
    for (const entry of segment.files)
      if (isKnown(entry) && hasContent(entry) && isAtAny(places, entry)) addVersion(versions, segment, entry);
  }

  const events = new Map<StoredVersion, FileEvent>();
  for (const ofFile of groupBy(versions.values(), fileOf).values()) {
    const latest = ofFile.reduce((a, b) => (b.revision >= a.revision ? b : a));
    for (const version of ofFile) {
      if (version.isSetAside && (version === latest || keepsOverwritten)) events.set(version, 'broughtBack');
      else if (latest.isSetAside && !keepsOverwritten && isCorrection(version, latest)) events.set(version, 'replaced');
    }
  }

  const decide = (segment: Segment, entry: FileEntry): FileEntry => {
    const event = isKnown(entry) && events.get(versions.get(versionKey(segment, entry))!);
    return !event || (event === 'replaced' && entry.isRotated) ? entry : changer.apply(segment, entry, event);
  };
  return {
    ledger: await ledger.revised((segment) => withFiles(segment, (entry) => decide(segment, entry))),
    files: [...events.values()].filter((event) => event === 'broughtBack').length,
  };
}
