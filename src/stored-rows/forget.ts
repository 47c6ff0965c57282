import { manifestsOf, type Commit } from '../commits/commit.js';
import { LakeLog } from '../commits/lake-log.js';
import type { Settings } from '../config/schema.js';
import { UsageError } from '../errors/job-error.js';
import { noLakeAt } from '../lake/snapshot.js';
import { canonical, isWithin } from '../store/location.js';
import type { Store } from '../store/store.js';
import { isKnown, isWaiting } from './file-states.js';
import { adviseRepair } from './files/extents.js';
import { Ledger } from './ledger.js';
import { readRefusal, type Refusal } from './refusal.js';
import { digestOfVersion, requestForgetting } from './requests.js';
import { addToList, isAtAny, noFileList, type FileList } from './rollback.js';
import type { FileEntry, Segment } from './segment.js';
import { withRefusal } from './waiting.js';

/** The files at the places that were named. Those that it counts are gone from the input, set aside or waiting. */
export interface Forgetting extends FileList {
  /** In the input at the last run. They are withdrawn only if they are gone by the next. */
  presentFiles: number;
}

/** Asks the next run to withdraw kept files. Unless it is a dry run, the caller holds the lock. */
export async function forgetFiles(
  lake: Store,
  paths: readonly string[],
  { isDryRun = false } = {},
): Promise<Forgetting> {
  const places = placesOfFiles(paths, '--file');
  const { commit, refusal } = await readStoredState(lake);
  const ledger = await withRefusal(new Ledger(lake, manifestsOf(commit)), refusal).catch(adviseRepair(lake));
  const found: Forgetting = { ...noFileList(), presentFiles: 0 };
  const versions = new Set<string>();
  for (const { segment, entry } of await entriesAt(lake, ledger, places, (file) => isKnown(file) || isWaiting(file))) {
    versions.add(digestOfVersion(entry));
    if (entry.state !== 'present') addToList(found, segment, entry);
    else if (!segment.piece?.start) found.presentFiles++;
  }
  const { files, rows } = found;
  if (!isDryRun)
    await requestForgetting(lake, { places, after: commit?.number ?? 0, versions: [...versions], files, rows });
  return found;
}

/** A lake whose first run was refused has stored rows, though it has no commit. */
export async function readStoredState(lake: Store): Promise<{ commit?: Commit; refusal?: Refusal }> {
  const commit = (await new LakeLog(lake).latest())?.commit;
  const refusal = await readRefusal(lake, commit);
  if (!commit && !refusal) throw noLakeAt(lake);
  return { commit, refusal };
}

/** An empty path, as an unset shell variable gives, would mean the working folder and all that is in it. */
export function placesOfFiles(paths: readonly string[], flag: string): string[] {
  if (paths.some((path) => path.trim() === ''))
    throw new UsageError(`${flag} is empty, so nothing was changed. Give where a file was, or a folder above it.`);
  return paths.map(canonical);
}

/** The setting is empty by default, and only an empty item in a list is a mistake. */
export const readmittedPlaces = ({ readmit }: Pick<Settings, 'readmit'>): string[] =>
  readmit === '' ? [] : placesOfFiles([readmit].flat(), '--readmit');

/** The wanted entries at or below some places. A place without any is a mistake. */
export async function entriesAt(
  lake: Store,
  ledger: Ledger,
  places: readonly string[],
  isWanted: (entry: FileEntry) => boolean,
): Promise<{ segment: Segment; entry: FileEntry }[]> {
  const isMeant = (entry: FileEntry): boolean => isWanted(entry) && isAtAny(places, entry);
  const segments = await ledger.find(({ files }) => files.some(isMeant)).catch(adviseRepair(lake));
  const found = segments.flatMap((segment) => segment.files.filter(isMeant).map((entry) => ({ segment, entry })));
  const unmatched = places.filter((place) => !found.some(({ entry }) => isWithin(entry.name, place)));
  if (unmatched.length === 0) return found;
  throw new UsageError(
    `${lake.location} has no rows from ${unmatched.join(' or ')}, so nothing was changed. sparkify-etl status shows where its kept files were.`,
  );
}
