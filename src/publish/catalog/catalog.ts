// This folder tells other systems of the lake's tables: a catalogue after each commit, and the rest through `ddl`.
//
// What always holds:
// 1. A table has one name, whoever declares it. Only a REST catalogue needs no ending for the format, as it has just one.
// 2. What a catalogue has follows from the newest commit. Each run compares the two, so it makes up for one that could not.
// 3. The job changes only tables that it made for this very lake, and of those only what it put there.
// 4. A commit is published first, the catalogue follows it, and only then is anything deleted that it may have pointed at.
//
// What has to wait for a catalogue is found again without being recorded. Expired versions are found by listing, and
// the plain files of a partition that is gone are untracked. Only the commit that drops a table knows its files, so
// that commit stays unpublished until they are deleted.
import { dirname } from 'node:path/posix';
import { rememberedValue } from '../../config/remembered.js';
import { JobError } from '../../errors.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { isWithin } from '../../store/location.js';
import { locate, OWN_FOLDER, type Store } from '../../store/store.js';
import type { Schema } from '../../tables/schema.js';
import type { Table } from '../../tables/table.js';
import { countOf } from '../../text.js';
import { filesBelow, type TableFormat } from '../format.js';
import { formatsOf } from '../formats.js';

export interface Catalog {
  /** Points the catalogue at a commit whose files and metadata are in place. It reports a failure, and does not throw. */
  update(commit: Commit): Promise<CatalogUpdate>;
}

/** Glue, or a REST catalogue. `test/support/catalog-suite.js` has what both must do. */
export interface CatalogClient extends Catalog {
  /** As a sentence names it, after "the". */
  readonly title: string;
  /** Makes each kind of request that an update makes, on a table of its own. Throws if one fails, or a name is taken. */
  check(schema: Schema, formats: readonly TableFormat[]): Promise<void>;
}

export interface CatalogUpdate {
  /** Whether the catalogue may still lead readers to a key of the lake that the commit does without. */
  mayNeed: (key: string) => boolean;
  /** Why it does not show all of the commit. */
  failure?: JobError;
}

/** Empty for a lake that Glue does not follow. */
export const glueDatabaseOf = (commit: Commit | undefined): string =>
  rememberedValue(commit?.settings ?? {}, 'catalog.glue.database');

/** Empty for a lake that no REST catalogue follows. */
export const restCatalogOf = (commit: Commit | undefined): string =>
  rememberedValue(commit?.settings ?? {}, 'catalog.rest.url');

export const hasCatalog = (commit: Commit): boolean => glueDatabaseOf(commit) !== '' || restCatalogOf(commit) !== '';

/** The failure of an update, whose first error was `cause`. */
export function explainFailedUpdate(
  commit: Commit,
  cause: JobError,
  { name, errors, isBehind }: { name: string; errors: number; isBehind: boolean },
): JobError {
  const sentences = [
    `Commit ${commit.number} is published, but ${name} does not show all of it. ${cause.message}`,
    errors > 1 && `There were ${countOf(errors, 'error')} in all.`,
    isBehind && `The files that ${name} may still point at are not deleted yet, even if they have erased data.`,
    cause.exitCode === 1 ? 'The next run catches up.' : 'Once that is mended, the next run catches up.',
  ];
  return new JobError(sentences.filter(Boolean).join(' '), cause.exitCode, { cause });
}

/** One table in one format, as a catalogue is to know it. */
export interface DeclaredTable {
  commit: Commit;
  format: TableFormat;
  table: Table;
  name: string;
  /** Of its folder, without a slash at the end. */
  location: string;
}

/** The first of a lake's formats has the tables' own names. Those of any other end with the format's name. */
export const declaredName = (table: Table, format: TableFormat, formats: readonly TableFormat[]): string =>
  format === formats[0] ? table.name : `${table.name}_${format.name}`;

/** @param lake Where it is, for those who read it. */
export function declaredTables(commit: Commit, lake: { location: string }): DeclaredTable[] {
  return formatsOf(commit).flatMap((format, _, formats) =>
    commit.schema.tables.map((table) => {
      const name = declaredName(table, format, formats);
      return { commit, format, table, name, location: locate(lake, format.folderOf(table.name)) };
    }),
  );
}

/** Parts a commit's `removes`. A plain file cannot wait if its folder stays, as readers would count its rows again. */
export function splitRemovals(commit: Commit): { atOnce: string[]; afterCatalog: string[] } {
  if (commit.removes.length === 0 || !hasCatalog(commit)) return { atOnce: commit.removes, afterCatalog: [] };
  const staying = new Set<string>();
  for (const { path } of commit.schema.tables.flatMap(({ name }) => filesBelow(name, commit.parts))) {
    for (let folder = dirname(path); folder !== '.'; folder = dirname(folder)) staying.add(folder);
  }
  const canWait = (key: string): boolean => !isWithin(key, OWN_FOLDER) && !staying.has(dirname(key));
  return { atOnce: commit.removes.filter((key) => !canWait(key)), afterCatalog: commit.removes.filter(canWait) };
}

/** The last step in publishing a commit. It can be repeated. */
export async function updateCatalogThenDelete(lake: Store, commit: Commit, catalog: Catalog): Promise<void> {
  const { mayNeed, failure } = await catalog.update(commit);
  const remove = (keys: readonly string[]): Promise<void> => lake.remove(keys.filter((key) => !mayNeed(key)));
  const { afterCatalog } = splitRemovals(commit);
  if (afterCatalog.length > 0) await remove(afterCatalog);
  for (const { oldVersions } of formatsOf(commit)) {
    if (oldVersions) await remove(await oldVersions.findExpired(lake, commit));
  }

  const folders = formatsOf(commit).flatMap(({ folderOf }) => commit.schema.tables.map(({ name }) => folderOf(name)));
  const isOfDroppedTable = (key: string): boolean => !folders.some((folder) => isWithin(key, folder));
  if (failure && afterCatalog.some((key) => mayNeed(key) && isOfDroppedTable(key))) {
    const wait =
      'The commit drops tables, so no other can be made until then, unless a run leaves the catalogue with --no-glue-database or --no-rest-catalog.';
    throw new JobError(`${failure.message} ${wait}`, 1, { cause: failure });
  }
}
