// A catalogue points readers at files and folders of the lake. So a commit is published first, the catalogue follows
// it, and only then is anything deleted that the catalogue may have pointed at.
//
// What has to wait for a catalogue is found again without being recorded. Expired versions are found by listing, and
// the plain files of a partition that is gone are untracked. Only the commit that drops a table knows its files, so
// that commit stays unpublished until they are deleted.
import { posix } from 'node:path';
import { type Commit, filesOf } from '../../ledger/commits/commit.js';
import { JobError } from '../../errors.js';
import type { TableFormat } from '../format.js';
import { formatsOf } from '../formats.js';
import { isWithin } from '../../store/location.js';
import { OWN_FOLDER, type Store } from '../../store/store.js';

export interface CatalogUpdate {
  /** Whether the catalogue may still lead readers to a key of the lake that the commit does without. */
  mayNeed: (key: string) => boolean;
  /** Why it does not show all of the commit. */
  failure?: JobError;
}

export interface Catalog {
  follows(commit: Commit): boolean;
  /** Points the catalogue at a commit whose files and metadata are in place. It reports a failure, and does not throw. */
  update(commit: Commit): Promise<CatalogUpdate>;
}

/** Parts a commit's `removes`. A plain file cannot wait if its folder stays, as readers would count its rows again. */
export function splitRemovals(commit: Commit, catalog: Catalog): { atOnce: string[]; afterCatalog: string[] } {
  if (commit.removes.length === 0 || !catalog.follows(commit)) return { atOnce: commit.removes, afterCatalog: [] };
  const plainTables = tableFolders(commit, ({ oldVersions }) => !oldVersions);
  const staying = new Set<string>();
  for (const { path } of filesOf(commit.parts).filter(({ path }) => isInAny(path, plainTables))) {
    for (let folder = posix.dirname(path); folder !== '.'; folder = posix.dirname(folder)) staying.add(folder);
  }
  const canWait = (key: string): boolean => !isWithin(key, OWN_FOLDER) && !staying.has(posix.dirname(key));
  return { atOnce: commit.removes.filter((key) => !canWait(key)), afterCatalog: commit.removes.filter(canWait) };
}

/** The last step in publishing a commit. It can be repeated. */
export async function updateCatalogThenDelete(lake: Store, commit: Commit, catalog: Catalog): Promise<void> {
  const { mayNeed, failure } = await catalog.update(commit);
  const remove = (keys: readonly string[]): Promise<void> => lake.remove(keys.filter((key) => !mayNeed(key)));
  const { afterCatalog } = splitRemovals(commit, catalog);
  if (afterCatalog.length > 0) await remove(afterCatalog);
  for (const { oldVersions } of formatsOf(commit)) {
    if (oldVersions) await remove(await oldVersions.findExpired(lake, commit));
  }

  const tables = tableFolders(commit, () => true);
  if (failure && afterCatalog.some((key) => mayNeed(key) && !isInAny(key, tables))) {
    throw new JobError(
      `${failure.message} The commit drops tables, so no other can be made until then, unless a run has --no-glue-database.`,
      1,
      { cause: failure },
    );
  }
}

const tableFolders = (commit: Commit, isMeant: (format: TableFormat) => boolean): string[] =>
  formatsOf(commit)
    .filter(isMeant)
    .flatMap((format) => commit.schema.tables.map(({ name }) => format.folderOf(name)));

const isInAny = (key: string, folders: readonly string[]): boolean => folders.some((folder) => isWithin(key, folder));
