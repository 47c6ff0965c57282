import { CommitLog } from '../commits/commit-log.js';
import { type Commit, droppedTables, type TableFile } from '../commits/commit.js';
import type { Settings } from '../config/schema.js';
import type { FoundFiles, TableFormat } from '../formats/format.js';
import { chosenFormats, FORMATS, formatsIn, formatsOf } from '../formats/formats.js';
import type { Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import { placeFiles, type Placer, publish } from './publish.js';

/** The lake as a run finds it. */
export interface Inspection {
  commit: Commit | undefined;
  /** The commit's files that are in place at their full size. */
  intact: Set<string>;
  found: Map<TableFormat, FoundFiles>;
}

/**
 * Compares each format's folders with a commit that is published.
 *
 * @param next The schema of the run that asks.
 */
export async function inspectLake(
  lake: Store,
  commit: Commit | undefined,
  next: Schema,
  settings: Pick<Settings, 'overwrite' | 'formats'>,
): Promise<Inspection> {
  const { overwrite } = settings;
  const named = new Map<string, TableFile>();
  for (const { files } of commit?.parts ?? []) for (const file of files) named.set(file.path, file);
  const schema = { tables: [...next.tables, ...droppedTables(commit, next)] };
  const inUse = [...formatsOf(commit), ...formatsIn(chosenFormats(settings, commit))];

  const inspection: Inspection = { commit, intact: new Set(), found: new Map() };
  for (const format of FORMATS) {
    const found = await format.inspect(lake, { commit, named, schema, overwrite, isInUse: inUse.includes(format) });
    for (const path of found.intact) inspection.intact.add(path);
    inspection.found.set(format, found);
  }
  return inspection;
}

/** Finishes publishing what an earlier run committed. Resolves to the newest commit. */
export async function publishLatest(
  lake: Store,
  { overwrite }: { overwrite: boolean },
  signal: AbortSignal,
): Promise<Commit | undefined> {
  const latest = await new CommitLog<Commit>(lake).latest();
  if (!latest || latest.isPublished) return latest?.commit;
  if (overwrite)
    for (const format of formatsOf(latest.commit)) await format.discardForeignWrites?.(lake, latest.commit);
  // A file that cannot be put in place is not intact, and so is made again.
  const place: Placer = (staging, files) => placeFiles(lake, staging, files, signal);
  return (await publish(lake, latest.commit, place)).commit;
}
